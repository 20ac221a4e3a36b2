"""The loops over `Modes`. Points are (axes, points), and are taken a block at a time, so that loops vectorise."""

import numpy as np

from inla_py.arrays import Floats, Integers
from inla_py.linalg import jit, lanes
from inla_py.linalg.blas import Pointer, at
from inla_py.linalg.compiled import inner
from inla_py.linalg.elementary import log
from inla_py.linalg.lanes import WIDTH
from inla_py.linalg.tile import LINE

_BLOCK = 64
_STEP = 1e-3  # of the differences, in posterior sds


@jit
def _room(table: Floats) -> Floats:
    """For a block of each shape, and then two rows of work space, from the place that `lanes.aligned` gives."""
    return np.ones((table.shape[1] + 2) * _BLOCK + LINE)


@inner(fastmath={"contract"})
def _interpolate(scores: Floats, first: int, warp: Floats, bounds: Integers, table: Floats, shapes: Pointer) -> None:
    """Catmull-Rom pieces, constant beyond the table. It overwrites the work space."""
    width, last, count = table.shape[1], len(table) - 2, min(_BLOCK, scores.shape[1] - first)
    knots, fractions = at(shapes, width * _BLOCK), at(shapes, (width + 1) * _BLOCK)
    for axis in range(len(scores)):
        along, (centre, reach, low, rate) = at(scores, axis * scores.shape[1] + first), warp[axis]
        for lane in range(count):
            gap = along[lane] - centre
            place = (gap / (abs(gap) + reach) - low) * rate
            place = min(place, last - 1e-9) if place > 1 else 1.0
            knots[lane], fractions[lane] = np.floor(place), place - np.floor(place)
        for lane in range(count):
            t, own = fractions[lane], at(table, (int(knots[lane]) - 1) * width + bounds[axis])
            a, d = -0.5 * t * (1 - t) * (1 - t), -0.5 * t * t * (1 - t)
            b, c, target = 1 - t - 2 * a + d, t - 2 * d + a, at(shapes, bounds[axis] * _BLOCK + lane)
            for k in range(bounds[axis + 1] - bounds[axis]):
                target[k * _BLOCK] = a * own[k] + b * own[width + k] + c * own[2 * width + k] + d * own[3 * width + k]


@inner(forceinline=True)
def _variances(picks: Pointer, shares: Pointer, count: int, shapes: Pointer, found: Pointer) -> None:
    for first in range(0, _BLOCK, WIDTH):
        total, rows = lanes.zero(), at(shapes, first)
        for component in range(count):
            if shares[component]:
                own = at(picks, 4 * component)
                one = lanes.scaled(lanes.load(at(rows, own[0] * _BLOCK)), lanes.load(at(rows, own[1] * _BLOCK)))
                other = lanes.scaled(lanes.load(at(rows, own[2] * _BLOCK)), lanes.load(at(rows, own[3] * _BLOCK)))
                total = lanes.less(total, lanes.scaled(-shares[component], one), other)
        lanes.store(at(found, first), total)


@inner(forceinline=True, fastmath=False)
def _bounded(variance: float) -> float:
    return (variance if variance < 1e100 else 1e100) if variance > 1e-12 else 1e-12


@jit(fastmath={"contract"})
def log_likelihoods(
    scores: Floats, warp: Floats, bounds: Integers, table: Floats, picks: Integers, shares: Floats, counts: Floats,
    squares: Floats, constant: float,
) -> Floats:  # fmt: skip
    """constant - sum(counts log f + squares (1 / f - 1))"""
    room, found, width = _room(table), np.empty(scores.shape[1]), shares.shape[1]
    shapes = lanes.aligned(room)
    variances, totals = at(shapes, table.shape[1] * _BLOCK), at(shapes, (table.shape[1] + 1) * _BLOCK)
    for first in range(0, len(found), _BLOCK):
        _interpolate(scores, first, warp, bounds, table, shapes)
        for lane in range(_BLOCK):
            totals[lane] = constant
        for mode in range(len(shares)):
            _variances(at(picks, 4 * mode * width), at(shares, mode * width), width, shapes, variances)
            count, square = counts[mode], squares[mode]
            for lane in range(_BLOCK):
                variance = _bounded(variances[lane])
                totals[lane] -= count * log(variance) + square * (1 / variance - 1)
        for lane in range(min(_BLOCK, len(found) - first)):
            found[first + lane] = totals[lane]
    room[0] = 0.0  # a pointer keeps nothing alive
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
    room = _room(table)
    shapes = lanes.aligned(room)
    variances = at(shapes, table.shape[1] * _BLOCK)
    for first in range(0, total, _BLOCK):
        _interpolate(scores, first, warp, bounds, table, shapes)
        for mode in range(len(shares)):
            _variances(at(picks, 4 * mode * width), at(shares, mode * width), width, shapes, variances)
            logs, inverses = at(found, 2 * mode * total + first), at(found, (2 * mode + 1) * total + first)
            for lane in range(min(_BLOCK, total - first)):
                variance = _bounded(variances[lane])
                logs[lane], inverses[lane] = log(variance), 1 / variance - 1
    room[0] = 0.0  # a pointer keeps nothing alive
    for row in range(2 * len(shares)):
        values = at(found, row * total)
        for place in range(1, size + 1):
            moved = at(values, place * count)
            for node in range(count):
                moved[node] = (moved[node] - values[node]) * (1 / _STEP)
    return found
