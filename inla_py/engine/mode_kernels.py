"""The loops over `Modes`. Points are (axes, points), and are taken a block at a time, so that loops vectorise."""

import numpy as np

from inla_py.arrays import Floats, Integers
from inla_py.linalg import jit
from inla_py.linalg.blas import Pointer, at
from inla_py.linalg.compiled import inner
from inla_py.linalg.elementary import log

_BLOCK = 64
_STEP = 1e-3  # of the differences, in posterior sds


@inner
def _interpolate(scores: Floats, first: int, warp: Floats, bounds: Integers, table: Floats, shapes: Floats) -> None:
    """Catmull-Rom pieces, constant beyond the table."""
    width, last = table.shape[1], len(table) - 2
    for axis in range(len(scores)):
        for lane in range(min(_BLOCK, scores.shape[1] - first)):
            gap = scores[axis, first + lane] - warp[axis, 0]
            place = (gap / (abs(gap) + warp[axis, 1]) - warp[axis, 2]) * warp[axis, 3]
            place = min(place, last - 1e-9) if place > 1 else 1.0
            t, own, target = place - int(place), at(table, (int(place) - 1) * width), at(shapes, lane)
            a, d = -t * (1 - t) * (1 - t) / 2, -t * t * (1 - t) / 2
            b, c = 1 - t - 2 * a + d, t - 2 * d + a
            for k in range(bounds[axis], bounds[axis + 1]):
                value = a * own[k] + b * own[width + k] + c * own[2 * width + k] + d * own[3 * width + k]
                target[k * _BLOCK] = value


@inner(forceinline=True)
def _variances(picks: Pointer, shares: Pointer, count: int, shapes: Pointer, found: Floats) -> None:
    for lane in range(_BLOCK):
        found[lane] = 0.0
    for component in range(count):
        share = shares[component]
        if share:
            own = at(picks, 4 * component)
            one, two, three = at(shapes, own[0] * _BLOCK), at(shapes, own[1] * _BLOCK), at(shapes, own[2] * _BLOCK)
            four = at(shapes, own[3] * _BLOCK)
            for lane in range(_BLOCK):
                found[lane] += share * one[lane] * two[lane] * (three[lane] * four[lane])
    for lane in range(_BLOCK):
        found[lane] = (found[lane] if found[lane] < 1e100 else 1e100) if found[lane] > 1e-12 else 1e-12


@jit(fastmath={"contract"})
def log_likelihoods(
    scores: Floats, warp: Floats, bounds: Integers, table: Floats, picks: Integers, shares: Floats, counts: Floats,
    squares: Floats, constant: float,
) -> Floats:  # fmt: skip
    """constant - sum(counts log f + squares (1 / f - 1))"""
    shapes, variances, totals = np.ones((table.shape[1], _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    found, width = np.empty(scores.shape[1]), shares.shape[1]
    for first in range(0, len(found), _BLOCK):
        _interpolate(scores, first, warp, bounds, table, shapes)
        for lane in range(_BLOCK):
            totals[lane] = constant
        for mode in range(len(shares)):
            _variances(at(picks, 4 * mode * width), at(shares, mode * width), width, at(shapes, 0), variances)
            count, square = counts[mode], squares[mode]
            for lane in range(_BLOCK):
                totals[lane] -= count * log(variances[lane]) + square * (1 / variances[lane] - 1)
        for lane in range(min(_BLOCK, len(found) - first)):
            found[first + lane] = totals[lane]
    return found


@jit(fastmath={"contract"})
def features(
    nodes: Floats, root: Floats, warp: Floats, bounds: Integers, table: Floats, picks: Integers, shares: Floats
) -> Floats:
    """(modes, 2, 1 + axes, nodes): log f and 1 / f - 1, with their gradients in the frame's coordinates."""
    (count, size), width = nodes.shape, shares.shape[1]
    total = count * (size + 1)
    scores, found = np.empty((size, total)), np.empty((len(shares), 2, size + 1, count))
    for axis in range(size):
        for place in range(size + 1):
            for node in range(count):
                scores[axis, place * count + node] = nodes[node, axis] + (_STEP * root[place - 1, axis] if place else 0)
    shapes, variances = np.ones((table.shape[1], _BLOCK)), np.empty(_BLOCK)
    for first in range(0, total, _BLOCK):
        _interpolate(scores, first, warp, bounds, table, shapes)
        for mode in range(len(shares)):
            _variances(at(picks, 4 * mode * width), at(shares, mode * width), width, at(shapes, 0), variances)
            logs, inverses = at(found, 2 * mode * total + first), at(found, (2 * mode + 1) * total + first)
            for lane in range(min(_BLOCK, total - first)):
                logs[lane], inverses[lane] = log(variances[lane]), 1 / variances[lane] - 1
    for row in range(2 * len(shares)):
        values = at(found, row * total)
        for place in range(1, size + 1):
            moved = at(values, place * count)
            for node in range(count):
                moved[node] = (moved[node] - values[node]) * (1 / _STEP)
    return found
