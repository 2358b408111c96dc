"""The kernels that call BLAS and LAPACK, against sums in NumPy and SciPy's own wrapper."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastifd_kernels._dense.blas import multiply, upper_gram
from fastifd_kernels._dense.cholesky import factor_upper
from fastifd_kernels._dense.evolution import evolve_forced_root

SIZES = st.integers(0, 9)
LAYOUTS = st.sampled_from(
    [np.ascontiguousarray, np.asfortranarray, lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2]]
)
SPARE = -7.0
USE = """
import numpy as np
from fastifd_kernels._dense.blas import upper_gram
out = np.empty((1, 1))
upper_gram(np.array([[3.0, 4.0]]), out)
print(out[0, 0], len(upper_gram.stats.cache_hits))
"""


def whole_numbers(rows, columns, seed):
    """Their products are exact in any order."""
    return np.random.default_rng(seed).integers(-9, 10, (rows, columns)).astype(float)


@settings(deadline=None, derandomize=True, max_examples=200)
@given(SIZES, SIZES, SIZES, LAYOUTS, LAYOUTS)
def test_a_product_takes_any_layout_and_leaves_spare_columns(rows, inner, columns, left_as, right_as):
    left, right = whole_numbers(rows, inner, 0), whole_numbers(inner, columns, 1)
    out = np.hstack([np.full((rows, columns), np.nan), np.full((rows, 2), SPARE)])
    multiply(left_as(left), right_as(right), out)
    assert_array_equal(out[:, :columns], np.einsum("ik,kj->ij", left, right))
    assert (out[:, columns:] == SPARE).all()


@pytest.mark.parametrize(("right", "out"), [((4, 2), (2, 2)), ((3, 2), (1, 2)), ((3, 2), (2, 1))])
def test_a_product_refuses_shapes_that_do_not_fit(right, out):
    with pytest.raises(ValueError, match="do not fit"):
        multiply(np.ones((2, 3)), np.ones(right), np.empty(out))


@settings(deadline=None, derandomize=True)
@given(SIZES, SIZES, LAYOUTS)
def test_a_gram_matrix_takes_any_layout(rows, columns, root_as):
    root, out = whole_numbers(rows, columns, 2), np.full((rows, rows + 3), np.nan)
    upper_gram(root_as(root), out)
    assert_array_equal(np.triu(out[:, :rows]), np.triu(np.einsum("ik,jk->ij", root, root)))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 8, 9, 16, 21, 70])
def test_a_root_has_the_pivots_of_lapack(rng, size):
    """Any other root has the same covariance, but would give a seed other samples."""
    units = 10 ** rng.uniform(-9, 9, size)
    columns = units[:, None] * rng.normal(size=(size, 3 * size))
    covariance = columns @ columns.T
    std = np.sqrt(np.diag(covariance))
    lower, pivots, _, _ = scipy.linalg.lapack.dpstrf((covariance / std[:, None] / std).T, lower=True)

    root = np.full((size, size), np.nan)
    assert factor_upper(np.where(np.tri(size, k=-1), np.nan, covariance), root) == size
    assert_allclose((root / std[:, None])[pivots - 1], np.tril(lower), rtol=0, atol=1e-14)


@pytest.mark.parametrize("size", [5, 32, 33, 96])
@pytest.mark.parametrize(("known_rank", "forced_rank"), [(0, 0), (0, 2), (2, 1), (100, 100)])
def test_a_forced_root_has_the_evolved_covariance_and_its_rank(rng, size, known_rank, forced_rank):
    propagator, root, kicks = (rng.normal(size=(size, rank)) for rank in (size, known_rank, forced_rank))
    expected = propagator @ root @ root.T @ propagator.T + kicks @ kicks.T

    out = np.full((size, size), np.nan)
    rank = evolve_forced_root(propagator, kicks @ kicks.T, root, out)
    assert rank == min(size, known_rank + forced_rank)
    assert_allclose(out[:, :rank] @ out[:, :rank].T, expected, rtol=0, atol=1e-13 * expected.max())


def test_cached_code_finds_blas_in_a_new_process(python, tmp_path):
    assert [python(USE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["25.0 0", "25.0 1"]
