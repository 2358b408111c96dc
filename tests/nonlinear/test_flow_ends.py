"""Walls, open sides and inflows, side by side."""

import numpy as np
import pytest
from flow_cases import GAS, WATER, each_scheme, error, order, rough_gas, tube, two_states
from flow_solutions import conserved, shock_tube
from nonlinear_cases import BURGERS, COARSE, STORED, smooth_fields

import fastifd as ifd
from fastifd import nonlinear

ADVECTION = nonlinear.ConservationLaw((0, 1))


def mirrored(data, axis, signs):
    return np.concatenate(
        [data, np.flip(data, 1 + axis) * np.reshape(signs, (-1, *[1] * (data.ndim - 1)))], 1 + axis
    )


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize("shape", [(1,), (2,), (19,), (7, 10)])
def test_walls_are_mirrors(solver, shape):
    grid = ifd.Grid(shape, 1.0, "wall")
    doubled = data = rough_gas(grid, 3)
    for axis in range(grid.ndim):
        doubled = mirrored(doubled, axis, np.where(np.arange(len(data)) == 1 + axis, -1, 1))
    whole = solver(GAS, ifd.Grid(doubled.shape[1:], 2.0)).forecast(doubled, 0.2)
    assert abs(solver(GAS, grid).forecast(data, 0.2) - whole[(..., *map(slice, shape))]).max() < 1e-11


@each_scheme
def test_waves_leave_through_open_sides(solver):
    left, right = (1, 0, 1), (0.125, 0, 0.1)
    later = solver(GAS, tube()).forecast(two_states(GAS, tube(), left, right), 0.4)  # the shock left at 0.29
    assert error(later, shock_tube(left, right, 100, 0.4)) < 0.006


@each_scheme
def test_a_supersonic_stream_hits_a_wall(solver):
    """That is half of two such streams' collision."""
    grid, stream = ifd.Grid(100, 0.5), (1.0, 3.0, 1.0)
    scheme = solver(GAS, grid, ends={"x-": nonlinear.Inflow(conserved(*stream)), "x+": "wall"})
    later = scheme.forecast(GAS.state(grid, *stream), 0.3)
    assert later[0].mean() * 0.5 == pytest.approx(0.5 + 3 * 0.3, rel=1e-13, abs=0)
    assert error(later, shock_tube(stream, (1, -3, 1), 200, 0.3)[:, :100]) < 0.03


@each_scheme
@pytest.mark.parametrize("side", ["x-", "x+", "y-", "y+"])
def test_a_jet_enters_through_any_side(solver, side):
    axis, sign, grid = "xy".index(side[0]), 1 if side[1] == "-" else -1, ifd.Grid((13, 10), 1.0)
    density = 1 + np.arange(grid.shape[1 - axis]) / 5
    jet = GAS.state(grid, np.expand_dims(density, axis), tuple(4 * sign * np.eye(2)[axis]), 1)
    ends = dict.fromkeys(["x-", "x+", "y-", "y+"], "wall") | {side[0] + "-": "open", side[0] + "+": "open"}
    start = GAS.state(grid, 1, tuple(4 * sign * np.eye(2)[axis]), 1)
    for state in (jet, jet.take(0, 1 + axis)):
        later = solver(GAS, grid, ends=ends | {side: nonlinear.Inflow(state)}).forecast(start, 1.5)
        assert abs(later - jet).max() < 1e-6


@pytest.mark.slow
@each_scheme
def test_an_inflow_follows_the_time(solver):
    def miss(cells):
        signal = nonlinear.Inflow(lambda t: 0 if t < 0.2 else np.sin(4 * (t - 0.2)) ** 4)
        later = solver(ADVECTION, tube(cells), ends={"x-": signal}).forecast(np.zeros((1, cells)), 1.1)
        return error(
            later, [tube(cells).average(np.sin(4 * np.maximum(0.9 - tube(50 * cells).centers, 0)) ** 4)]
        )

    assert miss(200) < min(3e-4, miss(100) / 3)


def test_each_member_meets_a_varying_inflow_at_its_own_times():
    scheme = nonlinear.IFD(GAS, tube(20), ends={"x-": nonlinear.Inflow(lambda t: conserved(1 + t, 2, 1))})
    data = rough_gas(scheme.grid, 0, (17,), contrast=1)
    together = scheme.forecast(data, [0.1, 0.2], threads=1)
    assert all(np.array_equal(scheme.forecast(data[m], [0.1, 0.2]), together[:, m]) for m in (0, 9, 16))


@pytest.mark.slow
@each_scheme
def test_a_late_flood_fills_a_dry_channel(solver):
    def flood(t):
        depth = 0.1 * np.sin(np.pi * (t - 40)) ** 2 if 40 < t < 41 else 0.0
        return [depth, 3 * depth]

    grid = ifd.Grid(200, 20.0, "wall")
    later = solver(WATER, grid, ends={"x-": nonlinear.Inflow(flood)}).forecast(np.zeros((2, 200)), 42.0)
    assert later[0].sum() * grid.spacing == pytest.approx(0.15, rel=0.01)


def test_diffusion_meets_given_values_at_second_order():
    def miss(cells):
        ends, x = {"x-": nonlinear.Inflow(1.0), "x+": nonlinear.Inflow(3.0)}, tube(cells).centers
        scheme = nonlinear.FiniteVolume(nonlinear.ConservationLaw((), (-1.0,)), tube(cells), ends=ends)
        wave = np.sinc(0.5 / cells) * np.sin(np.pi * x)
        return error(scheme.forecast([1 + 2 * x + wave], 0.1), [1 + 2 * x + wave * np.exp(-0.1 * np.pi**2)])

    assert order([miss(20), miss(40)]) > 1.9


@pytest.mark.slow
@each_scheme
def test_a_wall_holds_back_a_scalar_that_has_no_mirror_image(solver):
    later = solver(nonlinear.ConservationLaw((0, 1), (-0.2,)), tube(40, "wall")).forecast(
        np.ones((1, 40)), 8.0
    )
    assert later.mean() == pytest.approx(1, abs=1e-13)
    assert error(later, [np.diff(np.exp(np.linspace(0, 5, 41))) * 40 / np.expm1(5)]) < 0.005


def fitted(cells, boundary, **options):
    return nonlinear.IFD(
        BURGERS, ifd.Grid(cells, cells * COARSE.spacing, boundary), nonlinear.load_prior(STORED), **options
    )


def test_a_fitted_prior_between_walls():
    """Burgers' u is a velocity, and changes sign. The prior is only nearly symmetric."""
    half = np.sin(COARSE.centers[:16])[None] + 0.3 * smooth_fields(1, 16)[0]
    whole = fitted(32, "periodic").forecast(mirrored(half, 0, -1), 2.0)
    later = fitted(16, "wall").forecast(half, 2.0)
    assert abs(later - whole[:, :16]).max() < 0.01
    fine = fitted(32, "periodic").reconstruct(mirrored(later, 0, -1), ifd.Grid(128))
    between_walls = fitted(16, "wall").reconstruct(later, ifd.Grid(64, np.pi, "wall"))
    assert abs(between_walls - fine[:, :64]).max() < 1e-12
    assert fitted(16, "wall").sample(half, 2.0, 4).std(0).max() > 1e-4


def test_a_fitted_prior_lets_a_front_in_and_out():
    """It moves at ½, with the shape of a tanh."""
    scheme = fitted(32, "open", ends={"x-": nonlinear.Inflow(1.0)})
    x = ifd.Grid(3200).centers
    start, middle = (COARSE.average((1 - np.tanh((x - at) / 0.16)) / 2)[None] for at in (1, 4))
    later = scheme.forecast(start, [6.0, 16.0])
    assert abs(later[0] - middle).max() < 0.02
    assert abs(later[1] - 1).max() < 1e-3


@pytest.mark.parametrize(
    ("ends", "error", "message"),
    [
        ("wall", TypeError, "ends must be a dict"),
        ({"y-": "wall"}, ValueError, r"'y-', but those of this grid are x-, x\+"),
        ({"x-": "fixed"}, ValueError, "x- must be one of"),
        ({"x+": [1, 0, 1]}, ValueError, "or an Inflow"),
        ({"x-": "periodic"}, ValueError, "both be periodic or neither"),
        ({"x-": nonlinear.Inflow([1, 0])}, ValueError, r"inflow at x- must have shape \(3,\)"),
        ({"x+": nonlinear.Inflow([1, 0, np.inf])}, ValueError, r"inflow at x\+ must be finite"),
        ({"x-": nonlinear.Inflow([1, 3, 1])}, ValueError, "pressure must be positive.* inflow at x-"),
        ({"x-": nonlinear.Inflow(lambda t: [1 - 2 * (t > 0.5), 0, 1])}, ValueError, "density.* at t = 0.5"),
    ],
)
def test_bad_ends_are_named(ends, error, message):
    with pytest.raises(error, match=message):
        nonlinear.IFD(GAS, tube(), ends=ends).forecast(GAS.state(tube(), 1, 0, 1), 1.0)


@pytest.mark.slow
@each_scheme
@pytest.mark.parametrize("late", [130.0, 3e3, 5e4])
def test_a_brief_flood_enters_whatever_later_time_is_asked_for(solver, late):
    def hydrograph(t):
        depth = np.interp(t, [65, 90, 115], [0, 1, 0])
        return [depth, 4 * depth**1.5]

    grid = ifd.Grid(32, 1000.0, "open")
    scheme = solver(WATER, grid, ends={"x-": nonlinear.Inflow(hydrograph), "x+": "wall"})
    among = scheme.forecast(dry := WATER.state(grid, 0.0), [120.0, late])[0]
    assert np.array_equal(among, scheme.forecast(dry, 120.0))
    assert among[0].sum() * grid.spacing == pytest.approx(80, rel=0.02)
