"""The built-in prior's error bars, and its field inside the cells."""

import numpy as np
import pytest
from flow_cases import GAS, WATER, explosion, rough_gas, tube, two_states
from flow_solutions import dam_break, entropy_solution, shock_tube
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import nonlinear


def spread_and_miss(scheme, data, t, truth):
    return scheme.sample(data, t, 32).std(0, ddof=1)[0].ravel(), abs(scheme.forecast(data, t) - truth)[
        0
    ].ravel()


def random_tube(rng):
    """In SI units, for gases of any γ."""
    gas, grid = nonlinear.Euler(rng.uniform(1.2, 1.7)), ifd.Grid(120, 1.0, "open")
    left, right = (
        (1.2, rng.uniform(-80, 80), 1e5),
        (1.2 * 10 ** rng.uniform(-1, 0.3), 0, 10 ** rng.uniform(3, 4.6)),
    )
    t = rng.uniform(3.5e-4, 5e-4)
    return (
        nonlinear.IFD(gas, grid),
        two_states(gas, grid, left, right),
        t,
        shock_tube(left, right, 120, t, gas.gamma),
    )


def random_dam(rng):
    low, t = 10 ** rng.uniform(-1, 0.8), rng.uniform(0.02, 0.035)
    return (
        nonlinear.IFD(WATER, tube()),
        two_states(WATER, tube(), (10, 0), (low, 0)),
        t,
        dam_break(10, low, 100, t, 9.81),
    )


def random_cubic(rng):
    """The prior has seen no such law."""
    law, (left, right) = (
        nonlinear.ConservationLaw((0, 0, 0, 1 / 3)),
        rng.permutation([rng.uniform(0.1, 0.5), 1]),
    )
    data = np.where(tube().centers < 0.5, left, right)[None]
    return nonlinear.IFD(law, tube()), data, 0.4, entropy_solution(lambda u: u**3 / 3, left, right, 100, 0.4)


@pytest.mark.parametrize(
    ("draw", "widest", "least_correlation"),
    [(random_tube, 1.7, 0.6), (random_dam, 1.9, 0.55), (random_cubic, 1.7, 0.5)],
)
def test_the_spread_is_as_the_manual_says(draw, widest, least_correlation, rng):
    cases = [spread_and_miss(*draw(rng)) for _ in range(12)]
    ratios = [np.linalg.norm(spread) / np.linalg.norm(miss) for spread, miss in cases]
    assert 0.6 < np.median(ratios) < widest
    assert np.median([np.corrcoef(spread, miss)[0, 1] for spread, miss in cases]) > least_correlation


def test_the_spread_of_an_explosion():
    coarse, fine = ifd.Grid((32, 32), 1.0, "open"), ifd.Grid((256, 256), 1.0, "open")
    truth = coarse.average(nonlinear.FiniteVolume(GAS, fine).forecast(start := explosion(fine), 0.1))
    spread, miss = spread_and_miss(nonlinear.IFD(GAS, coarse), coarse.average(start), 0.1, truth)
    assert 0.6 < np.linalg.norm(spread) / np.linalg.norm(miss) < 1.7


def test_the_spread_does_not_depend_on_the_step():
    data = two_states(GAS, tube(), (1, 0, 1), (0.2, 0, 0.1))
    long, short = (
        nonlinear.IFD(GAS, tube(), dt=dt).sample(data, 0.15, 64).std(0).mean() for dt in (2e-3, 5e-4)
    )
    assert long == pytest.approx(short, rel=0.2)


@pytest.mark.parametrize(("shape", "boundary"), [((33,), "periodic"), ((9, 11), ("periodic", "wall"))])
def test_samples_are_conserved_and_depend_on_seed_and_member_alone(shape, boundary):
    scheme = nonlinear.IFD(GAS, ifd.Grid(shape, 1.0, boundary))
    data = rough_gas(scheme.grid, 0, (3,), contrast=3)
    draws = scheme.sample(data, 0.02, 5, seed=7)
    assert np.array_equal(scheme.sample(data[2], 0.02, 2, seed=7), draws[:2, 2])
    assert (scheme.sample(data, 0.02, 5, seed=8) != draws).mean() > 0.99
    assert abs((draws - data).reshape(5, 3, len(shape) + 2, -1).mean(-1)[..., [0, 1, -1]]).max() < 1e-13
    assert GAS.variables(scheme.grid, draws)["pressure"].min() > 0
    assert not np.ptp(scheme.sample(GAS.state(scheme.grid, 1, 0, 1), 1.0, 2)[:, 0])


def test_a_reconstruction_puts_fronts_where_they_are():
    left, right = (1, 0, 1), (0.125, 0, 0.1)
    truth = shock_tube(left, right, 1000, 0.187)
    data = tube(50).average(truth)
    field = nonlinear.IFD(GAS, tube(50)).reconstruct(data, tube(1000))
    assert abs(field - truth)[:, 600:].max() < 1e-12  # the contact and the shock
    assert abs(field - truth).mean() < abs(np.repeat(data, 20, -1) - truth).mean() / 15


def test_a_reconstruction_of_a_smooth_field_is_of_fifth_order():
    def miss(cells):
        coarse, fine = ifd.Grid(cells), ifd.Grid(3 * cells)
        truth = -np.diff(np.cos(np.linspace(0, 2 * np.pi, 3 * cells + 1)))[None] / fine.spacing
        return abs(
            nonlinear.IFD(nonlinear.Burgers(), coarse).reconstruct(coarse.average(truth), fine) - truth
        ).mean()

    assert np.log2(miss(20) / miss(40)) == pytest.approx(5, abs=0.2)


def test_a_reconstructed_circle_is_round_and_sharp():
    coarse, fine = ifd.Grid((24, 24), 1.0), ifd.Grid((144, 144), 1.0)
    data = coarse.average(truth := explosion(fine))
    field = nonlinear.IFD(GAS, coarse).reconstruct(data, fine)[0]
    assert abs(field - field.T).max() < 1e-12
    assert abs(field - truth[0]).mean() < abs(np.kron(data[0], np.ones((6, 6))) - truth[0]).mean() / 2.5


@given(
    sizes=st.lists(st.tuples(st.integers(1, 7), st.integers(1, 4)), min_size=1, max_size=3),
    boundary=st.sampled_from(["periodic", "wall", "open"]),
    contrast=st.sampled_from([0, 0.1, 4]),
)
def test_a_reconstruction_averages_back_and_is_positive(sizes, boundary, contrast):
    coarse = ifd.Grid(tuple(cells for cells, _ in sizes), 1.0, boundary)
    fine, scheme = coarse.with_shape(tuple(n * ratio for n, ratio in sizes)), nonlinear.IFD(GAS, coarse)
    field = scheme.reconstruct(data := rough_gas(coarse, 0, (2,), contrast), fine)
    assert abs(coarse.average(field) - data).max() < 1e-14 * abs(data).max()
    assert min(field[:, 0].min(), GAS.variables(fine, field)["pressure"].min()) > 0
    assert np.array_equal(scheme.reconstruct(data[1], fine), field[1])


def test_reconstructed_land_stays_dry():
    data = tube(20).average(dam_break(1, 0, 200, 0.04, 9.81)).astype(np.float32)
    field = nonlinear.IFD(WATER, tube(20)).reconstruct(data, tube(200))
    assert (field.dtype, field[0].min()) == (np.float32, 0)
    assert not field[:, np.repeat(data[0] == 0, 10)].any()
