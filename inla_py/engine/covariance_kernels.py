"""The loops of the covariance route. A term's rows each have a site, a slice and a weight, and each pair a lag."""

import numpy as np

from inla_py.arrays import Floats, Integers
from inla_py.linalg import jit, lanes
from inla_py.linalg.blas import at
from inla_py.linalg.compiled import inner
from inla_py.linalg.lanes import WIDTH


@inner
def add_term(site: Integers, weight: Floats, lags: Integers, between: Floats, by_lag: Floats, total: Floats) -> None:
    """Adds to the lower triangle, and mirrors it."""
    count, sites, correlations = len(site), at(site, 0), at(by_lag, 0)
    for row in range(count):
        own, target, lag = at(between, site[row] * len(between)), at(total, row * count), at(lags, row * count)
        for column in range(row + 1):
            target[column] += weight[row] * weight[column] * own[sites[column]] * correlations[lag[column]]
            total[column, row] = target[column]


@jit(fastmath=True)
def sum_by_site(
    site: Integers, weight: Floats, lags: Integers, between: Floats, correlations: Floats, changes: Floats,
    precision: Floats, alpha: Floats, shift: Floats,
) -> tuple[Floats, float]:  # fmt: skip
    """M = alpha alpha' + alpha shift' + shift alpha' - P, summed by site against K's factor in time.

    Also its sum against the derivative of K by rho, for which `changes` are those of the correlations.
    """
    (count, size), moments = (len(site), len(between)), np.empty(len(site))
    by_site, by_rho, sites = np.zeros((size, size)), 0.0, at(site, 0)
    for row in range(count):
        own, target, lag = at(between, site[row] * size), at(by_site, site[row] * size), at(lags, row * count)
        first, second, scale = alpha[row] + shift[row], alpha[row], weight[row]
        for column in range(row + 1):
            moment = first * alpha[column] + second * shift[column] - precision[row, column]
            moments[column] = moment * scale * weight[column]
        moments[row] /= 2
        for column in range(row + 1):
            target[sites[column]] += moments[column] * at(correlations, lag[column])[0]
            by_rho += moments[column] * own[sites[column]] * at(changes, lag[column])[0]
    for row in range(size):
        for column in range(row + 1):
            by_site[row, column] = by_site[column, row] = by_site[row, column] + by_site[column, row]
    return by_site, 2 * by_rho


@inner
def subtract_squares(vectors: Floats, matrix: Floats) -> None:
    """matrix -= vectors' vectors"""
    for row in range(len(matrix)):
        for place in range(len(vectors)):
            weight = vectors[place, row]
            for column in range(len(matrix)):
                matrix[row, column] -= weight * vectors[place, column]


@jit
def cores(
    matrix: Floats,
    site: Integers, slice_: Integers, weight: Floats, count: int, pairs: Integers, times: int, correlations: Floats,
    right_site: Integers, right_slice: Integers, right_weight: Floats, right_count: int, right_pairs: Integers,
    right_slices: int, right_times: int, rho: float,
) -> Floats:  # fmt: skip
    """For each pair of slices, minus the matrix with its rows and its columns summed by site.

    Each counts by its weight, and by its slice's correlation with the pair's. For the columns, one pass of the AR1's
    filter gives all slices at once. Zeros pad the last axis to whole vectors.
    """
    width = -(-right_count // WIDTH) * WIDTH
    found, sums = np.zeros((len(pairs), count, width)), np.empty((right_slices, width))
    places, series, starts = np.empty(len(right_site), np.int64), at(sums, 0), np.empty(len(pairs), np.int64)
    for column in range(len(places)):
        places[column] = right_slice[column] * width + right_site[column]
    for pair in range(len(pairs)):
        starts[pair] = pairs[pair] // times * times
    for row in range(len(matrix)):
        for entry in range(sums.size):
            series[entry] = 0.0
        for column in range(len(places)):
            series[places[column]] += matrix[row, column] * right_weight[column]
        for first in range(0, right_slices if right_times > 1 else 0, right_times):
            for lane in range(0, width, WIDTH):
                own = at(series, first * width + lane)
                state = lanes.load(at(own, (right_times - 1) * width))
                for time in range(right_times - 2, -1, -1):
                    state = lanes.store(
                        at(own, time * width), lanes.less(lanes.load(at(own, time * width)), -rho, state)
                    )
                for time in range(1, right_times):
                    fresh = lanes.scaled(1 - rho * rho, lanes.load(at(own, time * width)))
                    state = lanes.store(at(own, time * width), lanes.less(fresh, -rho, state))
        for pair in range(len(pairs)):
            if 0 <= slice_[row] - starts[pair] < times:
                factor = weight[row] * correlations[abs(pairs[pair] - slice_[row])]
                source, target = at(sums, right_pairs[pair] * width), at(found, (pair * count + site[row]) * width)
                for lane in range(0, width, WIDTH):
                    total = lanes.less(lanes.load(at(target, lane)), factor, lanes.load(at(source, lane)))
                    lanes.store(at(target, lane), total)
    return found
