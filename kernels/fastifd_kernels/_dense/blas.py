"""Products and the pivoted Cholesky factor, all in SciPy's BLAS and LAPACK.

NumPy's wheel has a BLAS of its own, and only SciPy's has the pivoted factor. Each one's threads spin after
a call, so a loop that takes turns between the two runs several times slower.

Fortran reads each array as its transpose. An output is C-contiguous, and may have columns to spare.
"""

import numpy as np

from .._simd.compiling import kernel
from .._simd.fortran import routine

_dgemm, _dsyrk = routine("cython_blas", "dgemm"), routine("cython_blas", "dsyrk")
_dpstrf = routine("cython_lapack", "dpstrf")
_PLAIN, _TRANSPOSED, _LOWER = map(ord, "NTL")


@kernel
def _operand(matrix: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Contiguous memory, how Fortran gets the matrix's transpose from it, and its leading dimension."""
    if matrix.flags.f_contiguous:
        return matrix, _TRANSPOSED, matrix.shape[0]
    return np.ascontiguousarray(matrix), _PLAIN, matrix.shape[1]


@kernel
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left @ right."""
    (rows, inner), columns = left.shape, right.shape[1]
    if len(right) != inner or len(out) != rows or out.shape[1] < columns:
        raise ValueError("the shapes of a product do not fit together")
    if left.size == 0 or right.size == 0:
        out[:, :columns] = 0.0
        return
    first, first_form, first_step = _operand(right)
    second, second_form, second_step = _operand(left)
    forms, sizes = (first_form, second_form), (columns, rows, inner)
    _dgemm((*forms, *sizes, 1.0, first, first_step, second, second_step, 0.0, out, out.shape[1]))


@kernel
def upper_gram(root: np.ndarray, out: np.ndarray) -> None:
    """The upper triangle of `out` gets that of root @ root.T."""
    if root.size == 0:
        out[:] = 0.0
        return
    memory, form, step = _operand(root)
    other_form = _PLAIN if form == _TRANSPOSED else _TRANSPOSED
    _dsyrk((_LOWER, other_form, *root.shape, 1.0, memory, step, 0.0, out, out.shape[1]))


@kernel
def pivoted_cholesky(upper: np.ndarray, tolerance: float, order: np.ndarray) -> int:
    """Overwrite the upper triangle of C with U, where Uᵀ U = C[order][:, order], and return U's rank."""
    size = len(upper)
    pivots, rank, status = np.zeros(size, np.int64), np.zeros(1, np.int64), np.zeros(1, np.int64)
    _dpstrf((_LOWER, size, upper, upper.shape[1], pivots, rank, tolerance, np.empty(2 * size), status))
    # Pivots count from 1, so a zero at the end shows that this LAPACK has 32-bit integers.
    is_narrow, narrow = pivots[-1] == 0, pivots.view(np.int32)
    for i in range(size):
        order[i] = (narrow[i] if is_narrow else pivots[i]) - 1
    return rank[0]
