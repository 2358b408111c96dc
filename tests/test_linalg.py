import numpy as np
import pytest
import scipy.sparse.linalg

import fastifd as ifd
from oracles import assert_close, block_mean_matrix


@pytest.mark.parametrize("response", ["average", "cut"])
@pytest.mark.parametrize(
    ("model", "cells", "fine_cells"),
    [
        (ifd.KleinGordon(), 64, 256),
        (ifd.KleinGordon(), 7, 21),
        (ifd.AdvectionDiffusion(), 6, 12),
        (ifd.ShallowWater(), (4, 8), (12, 16)),
    ],
)
def test_operators_match_the_methods_and_pass_the_dot_product_test(model, cells, fine_cells, response, rng):
    scheme, fine = ifd.IFD(model, ifd.Grid(cells), response=response, tolerance=1e-4), ifd.Grid(fine_cells)
    data = rng.standard_normal((len(model.components), *scheme.grid.shape))
    forecast, wiener = (
        ifd.linalg.forecast_operator(scheme, 0.7),
        ifd.linalg.wiener_operator(scheme, fine, 0.7),
    )
    reduce = ifd.linalg.response_operator(scheme, fine)
    assert_close(forecast @ data.ravel(), scheme.forecast(data, 0.7).ravel(), 1e-14)
    assert_close(wiener @ data.ravel(), scheme.reconstruct(data, fine, 0.7).ravel(), 1e-14)
    assert_close(reduce @ wiener @ data.ravel(), forecast @ data.ravel(), 1e-13)
    for operator in (forecast, wiener, reduce):
        x, y = (rng.standard_normal((n, 6)).view(complex) for n in operator.shape[::-1])
        assert_close((operator.H @ y).conj().T @ x, y.conj().T @ (operator @ x), 1e-13)
        assert operator.rmatvec(y[:, 0].real) @ x[:, 0].real == pytest.approx(
            y[:, 0].real @ operator.matvec(x[:, 0].real), rel=1e-11
        )


def test_the_response_is_the_block_mean_or_a_selection():
    model, coarse, fine = ifd.Schrodinger(), ifd.Grid((2, 3)), ifd.Grid((6, 6))
    average, point = (
        ifd.linalg.response_operator(ifd.Spectral(model, coarse, response=r), fine)
        for r in ("average", "point")
    )
    assert_close(average @ np.eye(72), block_mean_matrix(coarse, fine, 2), 1e-14)
    assert_close(point @ np.arange(72), np.arange(72).reshape(2, 6, 6)[:, ::3, ::2].ravel(), 1e-14)


def test_a_solver_undoes_a_forecast(rng):
    operator, data = (
        ifd.linalg.forecast_operator(ifd.Spectral(ifd.KleinGordon(), ifd.Grid(8)), 2.0),
        rng.standard_normal(16),
    )
    assert_close(
        scipy.sparse.linalg.lsqr(operator, operator @ data, atol=1e-14, btol=1e-14, iter_lim=99)[0],
        data,
        1e-10,
    )


def test_the_grid_of_a_result_is_onto_or_by_its_older_name_fine(rng):
    scheme, onto, data = ifd.IFD(ifd.KleinGordon(), ifd.Grid(8)), ifd.Grid(32), rng.normal(size=(2, 8))
    expected = scheme.reconstruct(data, onto)
    for name in ("onto", "fine"):
        assert_close(scheme.reconstruct(data, **{name: onto}), expected, 1e-15)
        assert_close(
            ifd.linalg.wiener_operator(scheme, **{name: onto}) @ data.ravel(), expected.ravel(), 1e-15
        )
    with pytest.raises(TypeError, match="fine"):
        scheme.reconstruct(data, onto=onto, fine=onto)
