"""Looking for the far ends of the posterior's arms.

Where a variance may vanish, or a range grow without limit, the likelihood levels off and a thin arm runs out to the
prior's tail. It holds little mass, but decides a quantile, and points drawn from the bulk seldom lie along it.
"""

import numpy as np

from inla_py.arrays import Floats, Integers
from inla_py.engine.cloud import Cloud
from inla_py.engine.frame import Frame
from inla_py.engine.quadrature import is_sd
from inla_py.engine.surrogate import Surrogate
from inla_py.model.hyperspace import HyperSpace

_END = 1.8  # score
_STEP_DOWN = 4  # posterior sds
_LEAST_MASS, _DECISIVE_MASS = 1e-5, 2e-3
_STARTS = 24


class Arms:
    """Each axis has a place to look in either tail of its prior, if the surrogate puts any mass there.

    It may be wrong to put none. So an sd that the data fix only loosely has a third, a few posterior sds down.
    """

    def __init__(self, hyper: HyperSpace, frame: Frame) -> None:
        with np.errstate(all="ignore"):
            low, centre = hyper.values(frame.centre - np.outer([1, 0], frame.sds))[:, hyper.free]
        may_vanish = (low < 0.9 * centre) & [is_sd(record.name) for _, record in hyper.priors]
        self._looks_left = np.column_stack([np.full((len(low), 2), 2), may_vanish])
        self.hold_mass = False  # enough to decide a quantile, at the last look

    def unseen(self, surrogate: Surrogate, cloud: Cloud, nodes: Floats, most: int) -> Floats:
        """The surrogate's best point at each such place that has no node near it."""
        frame, size = cloud.frame, nodes.shape[1]
        places = np.column_stack([np.full((size, 2), [-_END, _END]), frame.centre - _STEP_DOWN * frame.sds])
        outwards = np.array([-1, 1, -1])
        is_far = (places - frame.centre[:, None]) * outwards > 2 * frame.sds[:, None]
        axes, kinds = np.nonzero(is_far & (places >= -_END) & (self._looks_left > 0))
        if not len(axes):
            return nodes[:0]
        signs, is_end, arms = outwards[kinds], kinds < 2, np.arange(len(axes))
        best, heights = _ridges(surrogate, cloud, axes, signs, places[axes, kinds])
        masses = 0.4 * np.exp(heights - surrogate.top) / frame.sds[axes]
        is_long = is_end & (np.abs(places[axes, kinds] - frame.centre[axes]) > _STEP_DOWN * frame.sds[axes])
        self.hold_mass = bool((masses[is_long] > _DECISIVE_MASS).any())
        may_matter = ~is_end | (masses > _LEAST_MASS)
        gaps = best[:, None] - nodes
        is_beyond = gaps[arms, :, axes] * signs[:, None] < np.where(is_end, 0.6, frame.sds[axes])[:, None]
        gaps[arms, :, axes] = 0
        is_seen = (is_beyond & (((gaps @ frame.inverse) ** 2).sum(axis=2) < 1.5 * size)).any(axis=1)
        chosen = np.flatnonzero(may_matter & ~is_seen)[:most]
        self._looks_left[axes[chosen], kinds[chosen]] -= 1
        return np.asarray(best[chosen])


def _ridges(
    surrogate: Surrogate, cloud: Cloud, axes: Integers, signs: Integers, places: Floats
) -> tuple[Floats, Floats]:
    """With each axis held at its place, the highest point and its height, by a search from that tail of the cloud."""
    sample, arms = cloud.spread(20 * _STARTS, 0.5)[0], np.arange(len(axes))
    trials = sample[np.argpartition(-sample[:, axes] * signs, _STARTS, axis=0)[:_STARTS].T]
    moves = sample[::20] - cloud.frame.centre
    moves[0] = 0
    for share in (1.2, 0.5, 0):
        trials[arms, :, axes] = places[:, None]
        heights = surrogate.log_density(trials.reshape(-1, sample.shape[1])).reshape(len(axes), -1)
        best = trials[arms, heights.argmax(axis=1)]
        trials = best[:, None] + share * moves
    return best, heights.max(axis=1)
