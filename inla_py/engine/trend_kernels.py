"""The loops of `Trend`, whose docstring names the symbols. Points are the last axis, so that loops over them vectorise.

`targets` is (3, 1 + axes, points). For a value and a gradient it has the prior's part of bend + drop, the log to be
met, and weights.
"""

import math

import numpy as np

from inla_py.arrays import Floats
from inla_py.linalg import jit
from inla_py.linalg.blas import at, posv, syrk
from inla_py.linalg.compiled import inner
from inla_py.linalg.elementary import exp, log

_BLOCK = 256
_LANES = 8  # fitted points are padded to whole vectors, with a weight of zero
_PULLS = (1e-3, 1e-2, 0.2, 0.2, 0.7)  # of g, h, a, b and E towards their initial values
_STEP = 1e-4  # of the differences


@jit(fastmath=True)
def interpolate(scores: Floats, centre: Floats, reach: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Cubic Hermite pieces, continued straight. Returns x, and its slope by score."""
    x, slopes, last = np.empty(scores.shape), np.empty(scores.shape), table.shape[1] - 1
    for axis in range(len(scores)):
        own, scale, middle = at(table, axis * table[0].size), last / (2 * reach[axis]), centre[axis]
        for point in range(scores.shape[1]):
            place = (scores[axis, point] - middle) * scale + last / 2
            knot = int(min(max(place, 0.0), last - 1))
            share, height = min(max(place - knot, 0.0), 1.0), own[2 * knot]
            rise, first, second = own[2 * knot + 2] - height, own[2 * knot + 1], own[2 * knot + 3]
            square, cube = 3 * rise - 2 * first - second, first + second - 2 * rise
            slope = first + share * (2 * square + 3 * share * cube)
            x[axis, point] = height + share * (first + share * (square + share * cube)) + slope * (place - knot - share)
            slopes[axis, point] = slope * scale
    return x, slopes


@inner
def _psi(x: Floats, a: float, count: int, values: Floats, slopes: Floats) -> None:
    inverse = 1 / a
    for point in range(count):
        y = a * x[point]
        y = 12.0 if y > 12 else y
        ratio, slope = 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))), exp(y)
        values[point] = x[point] * ratio if abs(y) < 0.02 else (slope - 1) * inverse
        slopes[point] = 1 + y * ratio if abs(y) < 0.02 else slope


@inner
def _combine(weights: Floats, rows: Floats, count: int, total: Floats) -> None:
    """total = weights @ rows"""
    for point in range(count):
        total[point] = 0.0
    for axis in range(len(weights)):
        weight = weights[axis]
        for point in range(count):
            total[point] += weight * rows[axis, point]


@inner
def _mix(parameters: Floats, whitening: Floats, mixing: Floats) -> None:
    """mixing = (I + E) W"""
    size = len(whitening)
    for row in range(size):
        _combine(parameters[1 + (4 + row) * size : 1 + (5 + row) * size], whitening, size, mixing[row])
        for axis in range(size):
            mixing[row, axis] += whitening[row, axis]


@inner
def _shape(parameters: Floats, mixing: Floats, x: Floats, first: int, work: Floats, totals: Floats) -> None:
    """The log likelihood from point `first` on. Leaves in `work` t, its slopes, and derivatives by (I + E) W t."""
    size, count, y, r = len(x), len(totals), work[3, 0], work[4, 0]
    for axis in range(size):
        _psi(x[axis, first:], parameters[1 + 2 * size + axis], count, work[0, axis], work[1, axis])
    for point in range(count):
        totals[point] = parameters[0]
    for row in range(size):
        slopes, g, curvature = work[2, row], parameters[1 + row], parameters[1 + size + row] ** 2
        _combine(mixing[row], work[0], count, y)
        _psi(y, parameters[1 + 3 * size + row], count, r, slopes)
        for point in range(count):
            totals[point] += r[point] * (g - curvature * r[point] / 2)
            slopes[point] *= g - curvature * r[point]


@jit
def values(parameters: Floats, whitening: Floats, x: Floats) -> Floats:
    mixing, work, found = np.empty(whitening.shape), np.empty((5, len(x), _BLOCK)), np.empty(x.shape[1])
    _mix(parameters, whitening, mixing)
    for first in range(0, len(found), _BLOCK):
        _shape(parameters, mixing, x, first, work, found[first : first + _BLOCK])
    return found


@jit
def targets(
    scores: Floats, log_densities: Floats, gradients: Floats, root: Floats, bend: float
) -> tuple[Floats, Floats]:
    """With the padded scores. Points far down count little, but enough to stop the trend from being high there."""
    count, size = scores.shape
    padded, top, origin = -(-count // _LANES) * _LANES, -math.inf, 0.0
    found, columns = np.zeros((3, 1 + size, padded)), np.empty((size, padded))
    for point in range(count):
        top = max(top, log_densities[point])
    for axis in range(size):
        origin += scores[0, axis] ** 2 / 2
    for lane in range(padded):
        point = lane if lane < count else 0
        height = bend + top - log_densities[point]
        weight = height / (1 + ((height - bend) / (bend - 1)) ** 2) * (lane < count)
        found[0, 0, lane], found[1, 0, lane] = bend + top - log_densities[0] - origin, math.log(height)
        found[2, 0, lane] = max(weight, 0.1 * bend) * (lane < count)
        for axis in range(size):
            columns[axis, lane], found[2, 1 + axis, lane] = scores[point, axis], weight
            found[0, 0, lane] += scores[point, axis] ** 2 / 2
            for other in range(size):
                found[0, 1 + other, lane] += scores[point, axis] * root[axis, other]
                found[1, 1 + other, lane] -= gradients[point, axis] * root[axis, other] / height
    return found, columns


@inner
def _misses(
    parameters: Floats, whitening: Floats, x: Floats, slopes: Floats, root: Floats, targets: Floats, mixing: Floats,
    work: Floats, found: Floats, misses: Floats,
) -> None:  # fmt: skip
    """Fills `found` with values and gradients, and `misses` with their weighted residuals."""
    size, count = x.shape
    _mix(parameters, whitening, mixing)
    _shape(parameters, mixing, x, 0, work, found[0])
    by_score, heights, column = work[0], work[3, 0], work[4, 0, :size]
    for axis in range(size):
        for row in range(size):
            column[row] = mixing[row, axis]
        _combine(column, work[2], count, by_score[axis])
        for point in range(count):
            by_score[axis, point] *= work[1, axis, point] * slopes[axis, point]
    for point in range(count):
        height = targets[0, 0, point] - found[0, point]
        misses[0, point], heights[point] = (log(height), height) if height > 1 else (height - 1, 1.0)
    for place in range(1, 1 + size):
        _combine(root[place - 1], by_score, count, found[place])
        for point in range(count):
            misses[place, point] = (targets[0, place, point] - found[place, point]) / heights[point]
    flat, wanted, weights = at(misses, 0), at(targets, misses.size), at(targets, 2 * misses.size)
    for entry in range(misses.size):
        miss = weights[entry] * (flat[entry] - wanted[entry])
        flat[entry] = miss / math.sqrt(1 + abs(miss) / 8)  # so that no one point decides the shape


@inner
def _pull(place: int, size: int) -> float:
    return _PULLS[min((place - 1) // size, 4)] if place else 0.0


@inner
def _cost(parameters: Floats, initial: Floats, misses: Floats) -> float:
    total, flat = 0.0, at(misses, 0)
    for entry in range(misses.size):
        total += flat[entry] ** 2
    for place in range(len(parameters)):
        total += _pull(place, len(misses) - 1) * (parameters[place] - initial[place]) ** 2
    return total if total < math.inf else math.inf


@jit(fastmath={"reassoc", "contract"})
def least_squares(
    start: Floats, initial: Floats, free: int, whitening: Floats, x: Floats, slopes: Floats, root: Floats,
    targets: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The parameters, of which the first `free` move, and the values and gradients that they give."""
    (size, count), shape, length = x.shape, targets[0].shape, targets[0].size
    mixing, work, found = np.empty((size, size)), np.empty((5, size, max(count, size))), np.empty(shape)
    given = whitening, x, slopes, root, targets, mixing, work, found
    # The residuals follow the Jacobian, so that one product gives the normal matrix and its right-hand side.
    rows, normal = np.empty((free + 1, size + 1, count)), np.empty((free + 1, free + 1))
    system, step, failure, residuals = np.empty((free, free)), np.empty(free), np.empty(1, np.int32), rows[free]
    _misses(initial, *given, residuals)
    cost, damping = _cost(initial, initial, residuals), 0.1
    _misses(start, *given, residuals)
    parameters = (start if _cost(start, initial, residuals) <= cost else initial).copy()
    for _ in range(15):
        _misses(parameters, *given, residuals)
        cost, trial, reached = _cost(parameters, initial, residuals), parameters.copy(), math.inf
        for place in range(free):
            trial[place] += _STEP
            _misses(trial, *given, rows[place])
            trial[place], own, base = parameters[place], at(rows, place * length), at(residuals, 0)
            for entry in range(length):
                own[entry] = (own[entry] - base[entry]) * (1 / _STEP)
        syrk("UT", free + 1, length, 1.0, at(rows, 0), length, 0.0, at(normal, 0), free + 1)
        while not reached < cost and damping < 1e6:
            for place in range(free):
                for other in range(place + 1):
                    system[place, other] = normal[place, other]
                system[place, place] += _pull(place, size) + damping
                step[place] = normal[free, place] + _pull(place, size) * (parameters[place] - initial[place])
            posv("U", free, 1, at(system, 0), free, at(step, 0), free, at(failure, 0))
            if not failure[0]:
                for place in range(free):
                    trial[place] = parameters[place] - step[place]
                _misses(trial, *given, residuals)
                reached = _cost(trial, initial, residuals)
            damping *= 0.3 if reached < cost else 6
        if not reached < cost:
            break
        parameters = trial
        if cost - reached < 0.02 * reached + 1e-3:
            break
    _misses(parameters, *given, residuals)
    return parameters, found
