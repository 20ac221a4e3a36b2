import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inla_py.linalg import NotPositiveDefinite, dense


@pytest.mark.parametrize("size", [0, 1, 7, 33, 130, 301])
@pytest.mark.parametrize("order", ["C", "F"])
def test_dense_helpers_agree_with_numpy_and_leave_their_inputs(size, order):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size + 20))
    a = np.array(root @ root.T, order=order)
    lower = np.array(np.linalg.cholesky(a), order=order)
    before = a.copy(), lower.copy()
    assert_allclose(dense.cholesky(a), lower, atol=1e-11)
    assert_allclose(dense.cholesky_inverse(lower), np.linalg.inv(a), atol=1e-11)
    for shape in [(size,), (size, 0), (size, 1), (size, 9)]:
        b = np.array(rng.normal(size=shape), order=order)
        assert_allclose(a @ dense.cholesky_solve(lower, b), b, atol=1e-10)
        assert_allclose(lower @ dense.triangular_solve(lower, b), b, atol=1e-11)
        assert_allclose(lower.T @ dense.triangular_solve(lower, b, transpose=True), b, atol=1e-11)
    assert_array_equal((a, lower), before)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -5.0])
@pytest.mark.parametrize("place", [(0, 0), (90, 3), (99, 99)])
def test_a_dense_matrix_with_a_bad_value_is_refused(bad, place):
    a = np.eye(100)
    a[place] = bad
    with pytest.raises(NotPositiveDefinite):
        dense.cholesky(a)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 0, 4), (0, 2, 3), (5, 300, 2), (130, 29, 61)])
@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_products_equal_those_of_numpy_in_any_layout(shape, orders):
    generator = np.random.default_rng(0)
    a, b = (np.array(generator.normal(size=shape[k : k + 2]), order=orders[k]) for k in (0, 1))
    assert_allclose(dense.product(a, b), a @ b, atol=1e-12)
    assert_allclose(dense.gram(a), a @ a.T, atol=1e-12)
    assert_allclose(dense.product(a, b, add_to=np.ones(shape[::2])), 1 + a @ b, atol=1e-12)


@pytest.mark.parametrize(("positive", "negative"), [(0, 3), (2, 0), (1, 1), (30, 45)])
def test_a_signed_factor_is_recovered_from_its_product(positive, negative):
    size = positive + negative
    lower = np.eye(size) + np.tril(np.random.default_rng(0).uniform(size=(size, size))) / size
    matrix = lower * np.repeat([1, -1], [positive, negative]) @ lower.T
    assert_allclose(dense.signed_cholesky(matrix, positive), lower, atol=1e-13)
    with pytest.raises(NotPositiveDefinite):
        dense.signed_cholesky(-matrix, positive)
