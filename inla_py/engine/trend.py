"""A skewed, bent Gaussian shape for the log posterior of the hyperparameters, fitted to values and gradients.

The prior is exact. The likelihood is a function of the internal scales x (logs and logits), on which its ridges are
nearly straight. With psi(x; a) = (exp(a x) - 1) / a, which is flat on one side and steep on the other:

    t = psi(x; a),   r = psi((I + E) W t; b),   log likelihood = c + sum(g r - h^2 r^2 / 2)

W whitens. The parameters are laid out as c, g, h, a, b and then E by rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from inla_py.arrays import Floats
from inla_py.engine import trend_kernels as kernels
from inla_py.engine.frame import Frame
from inla_py.model.hyperspace import HyperSpace

_KNOTS = np.linspace(-1, 1, 57)
_MOST_MIXED = 16  # hyperparameters, beyond which E stays zero


@dataclass(frozen=True, eq=False)
class Trend:
    frame: Frame
    reach: Floats  # of the table on each axis, in scores
    table: Floats  # (axes, knots, 2): x, in posterior sds from the centre, and its slope by knot
    whitening: Floats
    initial: Floats
    parameters: Floats

    @classmethod
    def around(cls, frame: Frame, hyper: HyperSpace) -> "Trend":
        """The Gaussian of the frame, as nearly as this form allows, with a log likelihood of zero at its centre."""
        covariance, size = frame.root @ frame.root, len(frame.centre)
        sds = np.sqrt(covariance.diagonal())
        reach, middle = np.minimum(14 * sds, 5.6), len(_KNOTS) // 2
        internal = hyper.internal(frame.centre + _KNOTS[:, None] * reach).T
        straight = ~np.isfinite(internal).all(axis=1) | ~(np.diff(np.nan_to_num(internal)) > 0).all(axis=1)
        internal[straight] = _KNOTS * reach[straight, None]
        slopes = np.gradient(internal, axis=1)
        stretch = slopes[:, middle] / (reach * (_KNOTS[1] - _KNOTS[0]))
        table = np.stack([internal - internal[:, middle, None], slopes], axis=2) / (stretch * sds)[:, None, None]
        sizes, directions = np.linalg.eigh(covariance * np.outer(stretch, stretch))
        whitening = (directions / np.sqrt(np.maximum(sizes, 1e-14 * sizes.max()))).T * (stretch * sds)
        steps = np.linalg.inv(whitening) * sds[:, None]  # of the scores, by r
        curvatures = np.maximum(1 - (steps**2).sum(axis=0), 0.05)
        initial = np.concatenate([[0.0], frame.centre @ steps, np.sqrt(curvatures), np.zeros(size * (size + 2))])
        return cls(frame, reach, np.ascontiguousarray(table), np.ascontiguousarray(whitening), initial, initial)

    def _internal(self, columns: Floats) -> tuple[Floats, Floats]:
        return kernels.interpolate(np.ascontiguousarray(columns), self.frame.centre, self.reach, self.table)

    def log_likelihood(self, scores: Floats) -> Floats:
        return kernels.values(self.parameters, self.whitening, self._internal(scores.T)[0])

    def fitted(self, scores: Floats, log_densities: Floats, gradients: Floats, bend: float) -> tuple["Trend", Floats]:
        """Levenberg-Marquardt steps on log(bend + drop from the top), with a pull towards the Gaussian.

        Also gives (points, 1 + axes): the new trend's log likelihood, and its gradient in the frame's coordinates.
        """
        count, size = scores.shape
        free = len(self.parameters) if size <= _MOST_MIXED else 1 + 4 * size
        targets, columns = kernels.targets(scores, log_densities, gradients, self.frame.root, bend)
        problem = (self.whitening, *self._internal(columns), self.frame.root, targets)
        parameters, found = kernels.least_squares(self.parameters, self.initial, free, *problem)
        return replace(self, parameters=parameters), found[:, :count].T
