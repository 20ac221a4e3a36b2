import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from inla_py.linalg.nonnegative import nonnegative_minimum


@given(rows=st.integers(1, 80), size=st.integers(1, 90), warm=st.booleans(), seed=st.integers(0, 999))
def test_the_minimum_is_that_of_scipy_from_any_start(rows, size, warm, seed):
    generator = np.random.default_rng(seed)
    matrix = np.vstack([generator.normal(0.3, 1, (rows, size)), 0.1 * np.eye(size)])
    wanted = np.append(generator.normal(1, 1, rows), np.zeros(size))
    start = warm * np.maximum(generator.normal(size=size), 0)
    found = nonnegative_minimum(matrix.T @ matrix, matrix.T @ wanted, start, 1e-22)
    assert_allclose(found, nnls(matrix, wanted, maxiter=10_000)[0], atol=1e-7)


def test_repeated_columns_share_the_answer_of_one():
    matrix = np.array([[1.0, 1.0, 0.0], [2.0, 2.0, 1.0]])
    found = nonnegative_minimum(matrix.T @ matrix, matrix.T @ [3.0, 7.0], np.ones(3), 1e-20)
    assert_allclose([found[:2].sum(), found[2]], [3, 1])
