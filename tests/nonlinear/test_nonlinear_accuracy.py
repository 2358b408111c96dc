"""The kernels against exact solutions, their orders of convergence, and their NumPy twins."""

import nonlinear_twins as twins
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nonlinear_cases import STORED, WAVES, as_source, never_handing_over, scheme_named, smooth_fields

import fastifd as ifd
from fastifd import nonlinear

pytestmark = pytest.mark.slow

LAWS = {
    "quadratic": ((0, 0, 0.5), (-0.1,)),
    "concave and dispersive": ((3, 0, -0.7), (-0.1, 0.01)),
    "cubic": ((0, 0, 0.2, 0.3), (0.02, 0, 0.003)),
    "quartic": ((0, 0, -0.5, 0.1, 0.4), (-0.1, -0.01, 0.001)),
}


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("cells", [256, 251, 330])
def test_spectral_gives_the_cole_hopf_solution(cells):
    times, scheme = [0.5, 1.5, 4.0], nonlinear.Spectral(nonlinear.Burgers(0.1), ifd.Grid(cells))
    exact = [twins.cole_hopf(cells, t, 0.1) for t in times]
    assert abs(scheme.forecast(twins.cole_hopf(cells, 0, 0.1), times) - exact).max() < 1e-5


def test_spectral_is_of_fourth_order_in_time():
    data, exact = twins.cole_hopf(256, 0, 0.1), twins.cole_hopf(256, 1, 0.1)
    schemes = (nonlinear.Spectral(nonlinear.Burgers(0.1), ifd.Grid(256), dt) for dt in (0.04, 0.02, 0.01))
    assert orders([abs(one.forecast(data, 1.0) - exact).max() for one in schemes]) == pytest.approx(
        4, abs=0.2
    )


def test_a_mean_carries_the_solution_along():
    scheme = nonlinear.Spectral(nonlinear.Burgers(0.1), ifd.Grid(256))
    speed = 1000 * 2 * np.pi + 17 * scheme.grid.spacing
    moved = scheme.forecast(twins.cole_hopf(256, 0, 0.1) + speed, 1.0) - speed
    assert abs(moved - np.roll(twins.cole_hopf(256, 1, 0.1), 17)).max() < 1e-5


def test_a_source_stays_behind_in_a_drifting_field():
    law, grid = nonlinear.ConservationLaw((0, 0.7, 0.2, 0.3), (-0.3,)), ifd.Grid(192)
    spectral, classic = (
        solver(law, grid).forecast(1 + smooth_fields(2, 192), 1.0, source=as_source(WAVES))
        for solver in (nonlinear.Spectral, nonlinear.FiniteVolume)
    )
    assert abs(spectral - classic).max() < 1e-4


def test_spectral_keeps_a_soliton():
    scheme = nonlinear.Spectral(nonlinear.KortewegDeVries(), ifd.Grid(256, 40.0))
    assert (
        abs(scheme.forecast(twins.soliton(256, 40, 0, 2), 10.0) - twins.soliton(256, 40, 10, 2)).max() < 1e-3
    )


def test_finite_volume_converges_to_cole_hopf_at_fourth_order():
    def error(cells):
        scheme = nonlinear.FiniteVolume(nonlinear.Burgers(0.2), ifd.Grid(cells))
        return abs(
            scheme.forecast(twins.cole_hopf(cells, 0, 0.2), 1.0) - twins.cole_hopf(cells, 1, 0.2)
        ).mean()

    errors = [error(cells) for cells in (64, 128, 256)]
    assert errors[-1] < 1e-7
    assert orders(errors).min() > 3.8


def test_finite_volume_converges_to_a_soliton():
    def error(cells):
        scheme = nonlinear.FiniteVolume(nonlinear.KortewegDeVries(), ifd.Grid(cells, 40.0))
        return abs(
            scheme.forecast(twins.soliton(cells, 40, 0, 1), 1.0) - twins.soliton(cells, 40, 1, 1)
        ).mean()

    assert orders([error(cells) for cells in (128, 256)]) > 3.8


def test_finite_volume_advects_at_fifth_order_in_space_and_third_in_time():
    def error(cells, dt):
        scheme = nonlinear.FiniteVolume(nonlinear.ConservationLaw((0, -1)), ifd.Grid(cells), dt)
        data = np.sin(scheme.grid.centers)[None]
        return abs(scheme.forecast(data, np.pi) + data).mean()

    assert orders([error(cells, 5e-4) for cells in (32, 64)]) == pytest.approx(5, abs=0.2)
    assert orders([error(512, dt) for dt in (0.01, 0.005)]) == pytest.approx(3, abs=0.1)


def test_finite_volume_finds_the_entropy_solution_without_viscosity():
    scheme = nonlinear.FiniteVolume(nonlinear.Burgers(0), ifd.Grid(400, 8.0))
    x = scheme.grid.centers
    later = scheme.forecast(np.where(abs(x - 3) < 1, 2.0, -1.0)[None], 1.0)
    fan_then_shock = np.where(x < 4.5, np.clip(x - 2, -1, 2), -1.0)
    assert abs(later - fan_then_shock).mean() < 0.01
    assert abs(later - 0.5).max() < 1.51


@pytest.mark.filterwarnings("ignore:.* is unresolved")
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("cells", [5, 6, 9, 16, 18, 26, 37, 50, 101, 420])
def test_spectral_matches_its_twin(law, cells, rng):
    data = rng.normal(0, 0.2, (3, 1, cells))  # rough, so that any aliasing shows
    data -= data.mean(-1, keepdims=True)
    scheme = nonlinear.Spectral(nonlinear.ConservationLaw(*LAWS[law]), ifd.Grid(cells, cells / 4), dt=0.01)
    twin = twins.spectral(*LAWS[law], cells / 4, data, 0.05, 5, WAVES)
    assert abs(scheme.forecast(data, 0.05, source=as_source(WAVES)) - twin).max() < 1e-13


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("cells", [1, 2, 3, 7, 32, 45])
def test_finite_volume_matches_its_twin(law, cells, rng):
    data = rng.normal(0.2, 0.6, (3, 1, cells))
    scheme = nonlinear.FiniteVolume(
        nonlinear.ConservationLaw(*LAWS[law]), ifd.Grid(cells, cells / 4), dt=0.005
    )
    twin = twins.finite_volume(*LAWS[law], cells / 4, data, 0.05, 10, WAVES)
    assert abs(scheme.forecast(data, 0.05, source=as_source(WAVES)) - twin).max() < 1e-12


@given(cells=st.integers(2, 70), seed=st.integers(0, 99), size=st.sampled_from([0.3, 1, 3, 10]))
def test_ifd_matches_its_twin_near_and_far_from_the_prior(tmp_path_factory, cells, seed, size):
    data = size * (smooth_fields(1, cells, seed)[0] + np.random.default_rng(seed).normal(0, 0.1, cells))
    scheme = scheme_named("ifd", cells)
    prior = never_handing_over(scheme.prior, tmp_path_factory.mktemp("twin") / "prior.npz")
    ours = nonlinear.IFD(scheme.law, scheme.grid, prior, dt=0.002).forecast(
        data, 0.004, source=as_source(WAVES)
    )
    twin = twins.information_dynamics(STORED, data[0], 0.004, 2, WAVES)
    assert abs(ours - twin).max() < 1e-4 * abs(twin - data).max()  # the mixture is in float32


def test_ifd_beats_weno_on_the_cole_hopf_front():
    # At this viscosity the series keeps only a few digits, which is enough here.
    data, times = -np.diff(np.cos(np.linspace(0, 2 * np.pi, 33)))[None] * 16 / np.pi, [2.0, 3.0, 4.0]
    exact = [twins.cole_hopf(32, t, 0.04) for t in times]
    ours, classic = (
        abs(scheme_named(name).forecast(data, times) - exact).mean() for name in ("ifd", "finite_volume")
    )
    assert ours < classic / 4


@pytest.mark.parametrize("solver", [nonlinear.Spectral, nonlinear.FiniteVolume])
def test_a_source_is_integrated_from_rest_with_automatic_steps(solver):
    """With no flux the field is the source's integral, and only the source can limit the step."""
    integral = [(a / f, m, f, p - np.pi / 2) for a, m, f, p in WAVES]
    exact = twins.source_averages(integral, 15, 30.0) - twins.source_averages(integral, 15, 0.0)
    scheme = solver(nonlinear.ConservationLaw(()), ifd.Grid(15))
    assert abs(scheme.forecast(np.zeros((1, 15)), 30.0, source=as_source(WAVES)) - exact).max() < 1e-5


@pytest.mark.parametrize("solver", [nonlinear.Spectral, nonlinear.FiniteVolume])
def test_a_steady_source_from_rest_is_no_single_step(solver):
    law, grid, source = nonlinear.Burgers(0.2), ifd.Grid(128), nonlinear.Waves(2.0, 1)
    automatic, careful = (
        solver(law, grid, dt).forecast(np.zeros((1, 128)), 3.0, source=source) for dt in (None, 1e-3)
    )
    assert abs(automatic - careful).max() < 1e-4


@pytest.mark.parametrize("solver", [nonlinear.Spectral, nonlinear.FiniteVolume])
@pytest.mark.parametrize(("height", "length"), [(1e-9, 1e6), (1e12, 1e-7)])
def test_units_do_not_matter(solver, height, length):
    data = smooth_fields(3, 128)
    plain = solver(nonlinear.Burgers(0.2), ifd.Grid(128)).forecast(data, 1.0)
    scheme = solver(nonlinear.Burgers(0.2 * height * length), ifd.Grid(128, 2 * np.pi * length))
    assert abs(scheme.forecast(data * height, length / height) / height - plain).max() < 1e-10
