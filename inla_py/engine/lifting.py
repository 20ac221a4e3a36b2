"""Entries of a posterior covariance that is the prior's plus a change of low rank in each pair of slices.

For element i of slice s in one segment of the latent vector, and element j of slice t in another:

    S = [same term] correlation(s, t) Sigma[i, j] + L1[i] @ core(s, t) @ L2[j]
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from inla_py.arrays import Floats, Integers, plain
from inla_py.engine.rows import Pairs
from inla_py.latent.term import TermField
from inla_py.linalg.blas import at
from inla_py.linalg.blocks import PLAIN, multiply
from inla_py.linalg.compiled import inner


@dataclass(frozen=True, eq=False)
class PairGroup:
    """The wanted entries between two segments, sorted by their pair of slices."""

    first: int
    second: int
    positions: Integers  # among all the wanted entries
    first_slices: Integers  # of each distinct pair of slices
    second_slices: Integers
    bounds: Integers  # where each pair's entries begin
    touched: Integers  # the distinct rows
    rows: Integers  # among them
    columns: Integers
    elements: Pairs  # the distinct pairs of elements
    element_pair: Integers

    def lifted(self, left: Floats, cores: Floats, right: Floats) -> Floats:
        """The last axis of `cores` may be padded with zeros."""
        values, left = np.empty(len(self.rows)), left.take(self.touched, axis=0)
        room, padded = np.empty((len(left), cores.shape[2])), np.zeros((len(right), cores.shape[2]))
        padded[:, : right.shape[1]] = right
        _lift(left, plain(cores), padded, self.bounds, self.rows, self.columns, room, values)
        return values

    def correlations(self, prior: TermField) -> Floats:
        """Of each pair of slices."""
        times, first, second = prior.term.slices.times, self.first_slices, self.second_slices
        return np.where(first // times == second // times, prior.rho ** np.abs(first - second), 0.0)

    def prior_covariances(self, prior: TermField) -> Floats:
        over_slices = self.correlations(prior).repeat(np.diff(self.bounds))
        return over_slices * prior.field.covariances(*self.elements)[self.element_pair]


def group_pairs(wanted: Pairs, starts: list[int], widths: list[int]) -> list[PairGroup]:
    """Segments begin at `starts`, and each of their slices has `widths` elements."""
    segments = [np.searchsorted(starts, side, side="right") - 1 for side in wanted]
    keys = segments[0] * len(starts) + segments[1]
    groups = []
    for key in np.flatnonzero(np.bincount(keys)):
        first, second = divmod(int(key), len(starts))
        positions = np.flatnonzero(keys == key)
        first_slices, rows = np.divmod(wanted[0][positions].astype(np.int64) - starts[first], widths[first])
        second_slices, columns = np.divmod(wanted[1][positions].astype(np.int64) - starts[second], widths[second])
        count = second_slices.max() + 1
        pair, slices = pd.factorize(first_slices * count + second_slices)
        order = np.argsort(pair, kind="stable")
        rows, columns = rows[order], columns[order]
        element_pair, elements = pd.factorize(rows * widths[second] + columns)
        local, touched = pd.factorize(rows)
        bounds = np.concatenate([[0], np.cumsum(np.bincount(pair))])
        groups.append(
            PairGroup(
                first, second, positions[order], slices // count, slices % count, bounds, touched, local, columns,
                (elements // widths[second], elements % widths[second]), element_pair,
            )
        )  # fmt: skip
    return groups


@inner
def _lift(
    left: Floats, cores: Floats, right: Floats, bounds: Integers, rows: Integers, columns: Integers, room: Floats,
    values: Floats,
) -> None:  # fmt: skip
    (count, depth), width = left.shape, right.shape[1]
    for pair in range(len(cores)):
        core, lefts = (at(cores, pair * depth * width), width), (at(left, 0), 1, depth)
        multiply(PLAIN, width, count, depth, 1.0, core, lefts, False, (at(room, 0), width))
        for entry in range(bounds[pair], bounds[pair + 1]):
            first, second, total = at(room, rows[entry] * width), at(right, columns[entry] * width), 0.0
            for k in range(width):
                total += first[k] * second[k]
            values[entry] = total
