"""The kernels as users' own Numba functions see them."""

import numba
import numpy as np
import pytest

import fastifd as ifd
import fastifd_kernels as kernels
from oracles import apply_table, assert_close


@numba.njit(fastmath=True)
def users_loop(length, mass, t, data, later, field):
    cells, ratio = data.shape[2], field.shape[2] // data.shape[2]
    operator, wiener = (
        np.empty((cells // 2 + 1, 2, 2)),
        np.empty((ratio, cells // 2 + 1, 2, 2), np.complex128),
    )
    kernels.kg_operator(cells, length, mass, t, operator)
    kernels.apply_table(operator, data, later)
    kernels.kg_wiener_table(cells, ratio, length, mass, t, wiener)
    kernels.apply_wiener(wiener, data, field)


@pytest.mark.parametrize("mass", [0.0, 2.0])
@pytest.mark.parametrize(("cells", "ratio"), [(64, 32), (1, 3), (7, 11), (2, 1), (22, 4), (101, 2)])
@pytest.mark.slow
def test_from_compiled_code(cells, ratio, mass, rng):
    data, later, field = (
        rng.standard_normal((11, 2, cells)),
        np.empty((11, 2, cells)),
        np.empty((11, 2, cells * ratio)),
    )
    users_loop(5.0, mass, -1.3, data, later, field)
    scheme = ifd.IFD(ifd.KleinGordon(mass=mass), ifd.Grid(cells, 5.0))
    assert_close(later, scheme.forecast(data, -1.3), 1e-12)
    assert_close(field, scheme.reconstruct(data, ifd.Grid(cells * ratio, 5.0), -1.3), 1e-12)


@pytest.mark.slow
def test_any_table_in_float32_and_in_place(rng):
    table, data = (
        rng.standard_normal((7, 3, 6)).view(complex),
        rng.standard_normal((5, 3, 12)).astype(np.float32),
    )
    expected = apply_table(table, data, (12,))
    kernels.apply_table(table, data, data)
    assert_close(data, expected, 1e-6)


@pytest.mark.slow
def test_bad_input_raises():
    table, data, out = np.ones((5, 2, 2)), np.ones((3, 2, 8)), np.empty((3, 2, 8))
    for call, message in [
        (lambda: kernels.kg_operator(9, 1.0, 1.0, 1.0, np.empty((4, 2, 2))), "out must have shape"),
        (lambda: kernels.kg_operator(0, 1.0, 1.0, 1.0, table), "cells must be"),
        (lambda: kernels.kg_operator(8, 1.0, np.nan, 1.0, table), "mass from"),
        (lambda: kernels.kg_operator(8, 1.0, 1.0, 1e15, table), "too long"),
        (
            lambda: kernels.kg_wiener_table(8, 2, 1.0, 1.0, 1.0, np.empty((3, 5, 2, 2), complex)),
            "out must have shape",
        ),
        (lambda: kernels.apply_table(table[:4], data, out), "last axes"),
        (lambda: kernels.apply_table(table, data, out[:2]), "out must have shape"),
        (lambda: kernels.apply_table(table, data[:2], data[1:]), "overlaps"),
        (lambda: users_loop(1.0, 1.0, 1.0, data * np.nan, out, out), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(numba.TypingError, match="both be float64 or both float32"):
        kernels.apply_table(table, data, out.astype(np.float32))


def test_only_the_listed_names_are_public():
    assert [name for name in dir(kernels) if not name.startswith("_")] == kernels.__all__
