"""Parameters, bottoms and inflows that differ between members or change with time."""

import math
import pickle

import dask.array as da
import numpy as np
import pytest
from flow_cases import GAS, WATER, tube, two_states
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import Each, FiniteVolume, Inflow, OneStepIFD, Series, ShallowWater
from fastifd.nonlinear._laws.problem import Problem
from fastifd.nonlinear._laws.varying import table_of

slow = pytest.mark.slow
GRID = tube(40)
DAM = two_states(WATER, GRID, (2, 0), (1, 0))
RING = ifd.Grid(64, 1.0)
WAVE = np.sin(2 * np.pi * RING.centers)[None]


class Drift(nonlinear.Law):
    """With a derived parameter, a check, and a vector."""

    components = ("u",)

    def __init__(self, velocity, halving=math.inf):
        if halving <= 0:
            raise ValueError("halving must be positive")
        self.velocity, self.decay = velocity, np.log(2) / halving

    def flux(self, u, axis):
        return [self.velocity[axis] * u[0]]

    def source(self, u, x, t):
        return [-self.decay * u[0]]


class Rain(nonlinear.Law):
    rate: object = 0.0
    components = ("u",)

    def background(self, grid):
        return np.stack([2 * self.rate])  # which only plain arrays can do

    def flux(self, u, axis):
        return [0 * u[0]]

    def wave_speeds(self, u, axis):
        return 0, 0

    def source(self, u, x, t):
        return [u[1] / 2]


def assert_like_plain(kind, make, values, data, t, tolerance=1e-9, grid=GRID):
    """`make` gives a law and its ends. The oracle is a scheme for each member, with plain numbers."""

    def forecast(value):
        law, ends = make(value)
        return kind(law, grid, **({"ends": ends} if ends else {})).forecast(data, t)

    assert_allclose(forecast(Each(values)), [forecast(value) for value in values], rtol=0, atol=tolerance)


@pytest.mark.parametrize("members", [3, 19])
def test_each_member_has_its_own_gravity(members, rng):
    assert_like_plain(OneStepIFD, lambda g: (ShallowWater(g), None), rng.uniform(1, 10, members), DAM, 0.05)


@slow
@pytest.mark.parametrize("kind", [OneStepIFD, FiniteVolume])
@pytest.mark.parametrize("members", [2, 11])
def test_each_member_has_its_own_bottom_beside_an_inflow_and_an_open_side(kind, members, rng):
    bottoms = rng.uniform(0.05, 0.2, (members, 1)) * np.sin(
        5 * GRID.centers + rng.uniform(0, 6, (members, 1))
    )
    ends = {"x-": Inflow([2.0, 0.5])}
    assert_like_plain(kind, lambda b: (ShallowWater(bottom=b), ends), bottoms, DAM, 0.3)


@pytest.mark.parametrize("members", [2, 11])
def test_each_member_has_its_own_inflow(members, rng):
    states = rng.uniform((2, 0), (3, 2), (members, 2))
    assert_like_plain(OneStepIFD, lambda state: (WATER, {"x-": Inflow(state)}), states, DAM, 0.05)
    assert_like_plain(OneStepIFD, lambda h: (WATER, {"x+": Inflow([h, -h / 2])}), states[:, 0], DAM, 0.05)


@slow
def test_each_member_has_its_own_gamma_and_state(rng):
    gammas, sides = rng.uniform(1.2, 1.7, 9), ((1, 0, 1), (0.125, 0, 0.1))
    gas = nonlinear.Euler(Each(gammas))
    later = OneStepIFD(gas, GRID).forecast(two_states(gas, GRID, *sides), 0.1)
    for gamma, pressure in zip(gammas, gas.variables(GRID, later)["pressure"], strict=True):
        plain = nonlinear.Euler(gamma)
        expected = OneStepIFD(plain, GRID).forecast(two_states(plain, GRID, *sides), 0.1)
        assert_allclose(pressure, plain.variables(GRID, expected)["pressure"], rtol=0, atol=1e-9)


@slow
@pytest.mark.parametrize("kind", [OneStepIFD, FiniteVolume, nonlinear.IFD, nonlinear.Spectral])
def test_each_member_has_its_own_viscosity(kind, rng):
    assert_like_plain(
        kind, lambda nu: (nonlinear.Burgers(nu), None), rng.uniform(0.02, 0.05, 9), WAVE, 0.2, grid=RING
    )


@slow
@pytest.mark.parametrize(("kind", "tolerance"), [(FiniteVolume, 1e-6), (nonlinear.Spectral, 1e-9)])
def test_each_member_has_its_own_flux_and_dispersion(kind, tolerance, rng):
    def make(size):
        return nonlinear.ConservationLaw((0, size, size / 2), (-0.02, 1e-4 * size)), None

    assert_like_plain(kind, make, rng.uniform(0.5, 1, 5), WAVE, 0.1, tolerance, RING)


@pytest.mark.parametrize("kind", [OneStepIFD, pytest.param(FiniteVolume, marks=slow)])
def test_a_users_law_follows_a_series_for_each_member(kind, rng):
    """The wave moves by the integral of its speed, which is the trapezoid rule's."""
    knots = [np.sort(rng.uniform(0, 1, count)) for count in rng.integers(1, 6, 9)]
    speeds, halvings = [rng.uniform(-1, 1, len(times)) for times in knots], rng.uniform(1, 2, 9)
    law = Drift(Each([Series(t, v[:, None]) for t, v in zip(knots, speeds, strict=True)]), Each(halvings))
    for later, times, values, halving in zip(
        kind(law, RING).forecast(WAVE, 1.0), knots, speeds, halvings, strict=True
    ):
        edges = np.r_[0, times, 1]
        shift = np.trapezoid(np.interp(edges, times, values), edges)
        assert_allclose(
            later[0], 0.5 ** (1 / halving) * np.sin(2 * np.pi * (RING.centers - shift)), atol=2e-4
        )


@slow
@given(seed=st.integers(0, 999), members=st.sampled_from([1, 3, 9]), dt=st.sampled_from([None, 0.3]))
def test_a_series_of_maps_is_integrated_exactly(seed, members, dt):
    """That holds only if no step passes a knot."""
    rng, grid = np.random.default_rng(seed), ifd.Grid((3, 5), 1.0, "wall")
    knots, maps = np.sort(rng.uniform(-0.2, 1.2, (members, 4))), rng.normal(size=(members, 4, 3, 5))
    later = OneStepIFD(Rain(Each(list(map(Series, knots, maps)))), grid, dt).forecast(
        np.zeros((1, 3, 5)), 1.0
    )
    for found, times, values in zip(later, knots, maps, strict=True):
        edges = np.sort(np.r_[0, times.clip(0, 1), 1])
        rates = np.apply_along_axis(lambda row: np.interp(edges, times, row), 0, values)  # noqa: B023
        assert_allclose(found[0], np.trapezoid(rates, edges, axis=0), rtol=1e-13, atol=1e-13)


@slow
@pytest.mark.parametrize("kind", [OneStepIFD, FiniteVolume])
def test_a_flow_at_a_standstill_follows_any_function_of_a_series(kind):
    law = Drift([0], 1 / Series([1, 2], [1e-9, 1]) ** 2)
    assert_allclose(kind(law, RING).forecast(WAVE, 2.0), WAVE * 0.5 ** (1 / 3), atol=1e-4)


@slow
def test_a_rising_floor_lifts_the_water_and_makes_waves():
    grid = ifd.Grid(400, 40.0, "wall")
    hump = 1e-3 * np.exp(-((grid.centers - 20) ** 2))
    water = ShallowWater(1.0, Series([0, 0.01], [0 * hump, hump]))
    later = OneStepIFD(water, grid).forecast(water.state(grid, surface=1.0), 8.005)
    halves = sum(np.interp(grid.centers + shift, grid.centers, hump) for shift in (-8, 8)) / 2
    assert_allclose(water.variables(grid, later, t=8.005)["surface"] - 1, halves, atol=1e-5)
    with pytest.raises(TypeError, match="surface depends on a Series; pass the time"):
        water.variables(grid, later)


@pytest.mark.parametrize("kind", [OneStepIFD, pytest.param(FiniteVolume, marks=slow)])
def test_a_brief_late_pulse_enters_a_dry_channel_whole(kind):
    """It is supercritical, so all its discharge enters."""
    depth = Series([500, 500.01, 500.03], [0, 0.01, 0])
    scheme = kind(WATER, ifd.Grid(200, 1.0, "wall"), ends={"x-": Inflow([depth, 2 * depth])})
    assert scheme.forecast(np.zeros((2, 200)), 500.2)[0].mean() == pytest.approx(
        2 * 0.01 * 0.03 / 2, rel=1e-3
    )


@slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_member_has_the_same_bits_in_any_batch(dtype, rng):
    grid = ifd.Grid((12, 10), 1.0, "wall")
    gravity, bottoms = rng.uniform(1, 10, 11), 0.1 * rng.random((11, 12, 10))
    floods = [
        Series(np.sort(rng.uniform(0, 0.1, 3)), rng.uniform((1, 0, 0), (2, 1, 0), (3, 3))) for _ in gravity
    ]

    def sample(some):
        water = ShallowWater(Each(gravity[some]), Each(bottoms[some]))
        ends = {"x-": Inflow(Each(floods[some]))}
        return OneStepIFD(water, grid, ends=ends).sample(water.state(grid, surface=1.0).astype(dtype), 0.1, 2)

    assert_array_equal(sample(slice(None))[:, 4:5], sample(slice(4, 5)))


def test_a_state_takes_each():
    grid = ifd.Grid((2, 2))
    states = WATER.state(grid, depth=Each([1.0, 2.0]), velocity=(Each([3.0, 4.0]), 5))
    assert_array_equal(states, np.multiply.outer([[1, 3, 5], [2, 8, 10]], np.ones((2, 2))))


def test_laws_of_one_form_share_their_formulas_but_not_their_values():
    one, other = Each([0.5, 2.0]), Each([1.0, 3.0])
    fluxes = [(0, one, other), (0, other, one), (0, one, one), (0, one * 2, other), (0, one * 3, other)]
    fluxes += [(0, one + np.array(shift), other) for shift in (1.0, 2.0)]
    for flux in fluxes:
        problem = Problem(nonlinear.ConservationLaw(flux), RING, None)
        u = problem.in_cells(np.full((2, 1, 64), 3.0), np.arange(2), 0.0)
        linear, square = (table_of(value).values for value in flux[1:])
        assert_allclose(problem.recorded("flux", u=u)[0, :, 0], 3 * linear + 9 * square)
    first, second = (
        Problem(ShallowWater(each, rise * GRID.centers), GRID, None) for each, rise in ((one, 1), (other, 2))
    )
    assert first.formulas is second.formulas


def test_lazy_chunks_and_pickles_keep_each_members_values(rng):
    scheme = OneStepIFD(ShallowWater(Each(rng.uniform(1, 10, 7))), GRID)
    expected, copy = scheme.forecast(DAM, 0.05), pickle.loads(pickle.dumps(scheme))
    assert copy == scheme
    assert_array_equal(copy.forecast(DAM, 0.05, chunks=3).compute(), expected)
    lazy = da.from_array(np.broadcast_to(DAM, (2, 7, 2, 40)), (1, 2, 2, 40))
    assert_array_equal(scheme.forecast(lazy, 0.05).compute()[1], expected)
    assert_allclose(
        GRID.average(scheme.reconstruct(expected, GRID.with_shape(80))), expected, rtol=0, atol=1e-13
    )


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Series([0, 1, 1], [1, 2, 3]), ValueError, "must rise, but 1 follows 1 at index 2"),
        (lambda: Series([0, 1], [1, 2, 3]), ValueError, "a value for each time"),
        (lambda: Series([0, 1], [1, np.nan]), ValueError, r"finite, but hold nan at index \(1,\)"),
        (lambda: Each(3.0), ValueError, "a list or an array"),
        (lambda: Each([]), ValueError, "not empty"),
        (lambda: Each([Series([0], [1]), Series([0], [[1, 2]])]), ValueError, "all of one shape; entry 1"),
        (lambda: ShallowWater(Each([1, 2, -3])), ValueError, "gravity of member 2 must be positive"),
        (lambda: nonlinear.Euler(Series([0, 4], [1.4, 1])), ValueError, "gamma at t = 4 must be above 1"),
        (lambda: nonlinear.Burgers(Each([[1, 2]])), ValueError, "viscosity must be one number"),
        (
            lambda: Drift([1], Each([1, -1])),
            ValueError,
            "holds for the value of member 1 but not for that of member 0",
        ),
        (lambda: Drift([1], Each([-1, -1])), ValueError, "halving must be positive"),
        (lambda: math.sqrt(Each([1, 2])), TypeError, "NumPy's elementwise functions"),
        (
            lambda: OneStepIFD(Drift([Each([1, 2])], Each([1, 2, 3])), RING),
            ValueError,
            "as many members, got 2 and 3",
        ),
        (
            lambda: OneStepIFD(ShallowWater(bottom=Each([1, 2])), GRID),
            ValueError,
            "bottom must have the grid's shape",
        ),
        (
            lambda: OneStepIFD(WATER, GRID, ends={"x-": Inflow(Each([1, 2]))}),
            ValueError,
            "inflow at x- must have shape",
        ),
        (
            lambda: OneStepIFD(GAS, GRID, ends={"x-": Inflow([Each([1, Series([0, 3], [1, -1])]), 0, 1])}),
            ValueError,
            "density must be positive, but is -1 in the inflow at x- of member 1 at t = 3",
        ),
        (
            lambda: OneStepIFD(WATER, GRID, ends={"x-": Inflow([Series([0, 1], [1, 2]) ** 2, 0])}),
            ValueError,
            "inflow at x- is not linear in time",
        ),
        (
            lambda: OneStepIFD(ShallowWater(Each([1, 2])), GRID).forecast([DAM] * 3, 1),
            ValueError,
            r"Each \(2,\) must broadcast",
        ),
        (
            lambda: nonlinear.Spectral(nonlinear.Burgers(Series([0, 1], [1, 2])), RING),
            ValueError,
            "no Series",
        ),
        (
            lambda: nonlinear.IFD.fit(nonlinear.Burgers(Each([1, 2])), RING, WAVE),
            ValueError,
            "fit takes one law",
        ),
    ],
)
def test_bad_values(make, error, message):
    with pytest.raises(error, match=message):
        make()
