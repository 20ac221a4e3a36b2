"""Quasi-random points that cover the posterior of the hyperparameters. Kernels take them as (axes, points)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from inla_py.arrays import Floats
from inla_py.engine.frame import Frame
from inla_py.linalg import jit
from inla_py.linalg.compiled import inner
from inla_py.linalg.elementary import exp, log

_WIDTHS = (1.0, 1.5, 2.6)
_SHARES = (0.42, 0.22, 0.06)
_OTHER_SHARE = 0.3
_BLOCK = 256


@cache
def _standard_points(size: int, count: int) -> tuple[Floats, Floats]:
    """A uniform number and a normal point for each, from the additive sequence of the generalised golden ratio.

    They are sorted by the uniform number, so that those of one component lie together.
    """
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (size + 2))
    uniform = (0.5 + np.arange(1, count // 2 + 1)[:, None] * ratio ** -np.arange(1.0, size + 2)) % 1
    uniform = uniform[np.argsort(uniform[:, 0])]
    half = special.ndtri(np.clip(uniform[:, 1:], 1e-9, 1 - 1e-9)).T
    return uniform[:, 0].repeat(2), np.ascontiguousarray(np.stack([half, -half], axis=2).reshape(size, -1))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of round Gaussians in the frame's coordinates."""

    frame: Frame
    centres: Floats
    widths: Floats
    shares: Floats

    @classmethod
    def covering(cls, frame: Frame, scores: Floats, log_densities: Floats) -> "Proposal":
        """Three at the centre, and others on the points that are covered worst, as in the neck of a funnel."""
        return cls(frame, *_components(frame.inverse @ (scores - frame.centre).T, log_densities))

    def points(self, count: int) -> tuple[Floats, Floats]:
        """Scores, and their log density."""
        frame = self.frame
        constant = len(frame.centre) / 2 * math.log(2 * math.pi) + frame.log_det
        columns, log_densities = _points(
            *_standard_points(len(frame.centre), count), self.centres, self.widths, self.shares, frame.centre,
            frame.root, constant,
        )  # fmt: skip
        return columns.T, log_densities


@inner
def _add_density(z: Floats, centre: Floats, width: float, share: float, squares: Floats, densities: Floats) -> None:
    """The factors of 2 pi are left out."""
    height, rate = share / width ** len(z), 0.5 / width**2
    for axis in range(len(z)):
        place = centre[axis]
        for point in range(len(densities)):
            squares[point] = (squares[point] if axis else 0.0) + (z[axis, point] - place) ** 2
    for point in range(len(densities)):
        densities[point] += height * exp(-rate * squares[point])


@jit
def _components(z: Floats, log_densities: Floats) -> tuple[Floats, Floats, Floats]:
    size, count = z.shape
    total, top = len(_WIDTHS) + min(3 * size, 12), -math.inf
    centres, widths, shares = np.zeros((total, size)), np.ones(total), np.empty(total)
    covered, squares, heights = np.zeros(count), np.empty(count), np.empty(count)
    for point in range(count):
        top = max(top, log_densities[point])
    for point in range(count):
        heights[point] = exp(log_densities[point] - top) if log_densities[point] - top >= -6 - size else 0.0
    for component in range(total):
        if component < len(_WIDTHS):
            widths[component] += (_WIDTHS[component] - 1) * min(1.0, math.sqrt(4 / size))
            shares[component] = _SHARES[component]
        else:
            worst, shares[component] = 0, _OTHER_SHARE / (total - len(_WIDTHS))
            for point in range(count):
                squares[point] = heights[point] / (covered[point] + 1e-300)
                worst = point if squares[point] > squares[worst] else worst
            for axis in range(size):
                centres[component, axis] = z[axis, worst]
        _add_density(z, centres[component], widths[component], shares[component], squares, covered)
    return centres, widths, shares


@jit(fastmath={"contract"})
def _points(
    choices: Floats, standard: Floats, centres: Floats, widths: Floats, shares: Floats, centre: Floats, root: Floats,
    constant: float,
) -> tuple[Floats, Floats]:  # fmt: skip
    size, count = standard.shape
    scores, found, z, squares = np.empty((size, count)), np.zeros(count), np.empty((size, _BLOCK)), np.empty(_BLOCK)
    first, own, bound = 0, 0, shares[0]
    while first < count:
        while choices[first] > bound and own + 1 < len(shares):
            own += 1
            bound += shares[own]
        length = 1
        while length < min(_BLOCK, count - first) and (choices[first + length] <= bound or own + 1 == len(shares)):
            length += 1
        for axis in range(size):
            source, place, width = standard[axis, first:], centres[own, axis], widths[own]
            for point in range(length):
                z[axis, point] = place + width * source[point]
        for axis in range(size):
            target, middle = scores[axis, first:], centre[axis]
            for other in range(size):
                weight = root[other, axis]
                for point in range(length):
                    target[point] = (target[point] if other else middle) + weight * z[other, point]
        for component in range(len(shares)):
            _add_density(
                z, centres[component], widths[component], shares[component], squares, found[first : first + length]
            )
        first += length
    for point in range(count):
        found[point] = log(found[point] + 1e-300) - constant
    return scores, found
