import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from inla_py.latent.spectra import in_plane, in_time


@pytest.mark.parametrize(("times", "waves"), [(1, [0]), (2, [0, 1]), (64, [0, 1, 3, 7, 15, 31, 63])])
def test_modes_in_time_have_the_variances_of_cosines(times, waves):
    steps, rhos = np.arange(times), np.array([-0.9, 0.0, 0.5, 0.99])
    cosines = np.cos(np.pi * np.outer(waves, steps + 0.5) / times)
    modes = np.vstack([cosines / np.linalg.norm(cosines, axis=1)[:, None], np.eye(times)[0]])
    expected = [(modes @ rho ** np.abs(steps[:, None] - steps) @ modes.T).diagonal() for rho in rhos]
    assert_allclose(in_time(rhos, times), expected, rtol=1e-8)


def test_the_smoothest_mode_in_the_plane_follows_the_integral_of_the_correlation():
    ranges = np.array([0.3, 1.0, 4.0])
    areas = [integrate.quad(lambda d, reach: d * np.exp(-2 * d / reach), 0, np.inf, args=reach)[0] for reach in ranges]
    level = in_plane(ranges, 2.0, 0.5)[:, 0]
    assert_allclose(level / level[0], np.divide(areas, areas[0]))
