import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd import reference

KINDS = {"ifd": ifd.IFD, "spectral": ifd.Spectral, "finite_difference": ifd.FiniteDifference}


def check_members(model, coarse, fine, times, members, seed):
    result = ifd.run_ensemble(model, coarse, fine, times, members=members, seed=seed, keep_members=True)
    fields = model.sample(fine, members, seed=seed)
    truth = coarse.average(ifd.Spectral(model, fine).forecast(fields, times))
    for name, kind in KINDS.items():
        miss = kind(model, coarse).forecast(coarse.average(fields), times) - truth
        squares = (miss**2).reshape(*miss.shape[:3], -1).mean(axis=-1)
        np.testing.assert_allclose(
            result.member_rms[name], np.sqrt(squares), rtol=1e-10, atol=1e-13 * abs(truth).max()
        )
        np.testing.assert_allclose(
            result.rms[name], np.sqrt((result.member_rms[name] ** 2).mean(axis=1)), rtol=1e-12
        )
    return result, fields


def test_the_papers_setting_member_by_member():
    model, coarse, times = ifd.KleinGordon(), ifd.Grid(64), np.array([0.0, 0.3, np.pi, 10.0])
    result, fields = check_members(model, coarse, ifd.Grid(2048), times, 333, 7)
    operators = [ifd.IFD(model, coarse).operator(times)]
    operators += [
        f(model, coarse, times) for f in (reference.spectral_operator, reference.finite_difference_operator)
    ]
    plain = reference.member_errors(model, coarse, fields, times, np.array(operators))
    np.testing.assert_allclose(list(result.member_rms.values()), plain, rtol=1e-10, atol=1e-13)
    squares = plain[0, -1] ** 2
    expected = squares.std(axis=0, ddof=1) / np.sqrt(333) / (2 * np.sqrt(squares.mean(axis=0)))
    np.testing.assert_allclose(result.stderr["ifd"][-1], expected, rtol=1e-9)


@given(
    st.integers(1, 13),
    st.integers(1, 6),
    st.sampled_from([0, 0.1, 5]),
    st.integers(1, 14),
    st.integers(1, 40),
    st.integers(0, 2**64 - 1),
)
@settings(max_examples=40)
def test_any_klein_gordon_setting(cells, ratio, mass, times, members, seed):
    model = ifd.KleinGordon(mass=mass, speed=0.7, beta=0.3)
    grids = ifd.Grid(cells, 4.0), ifd.Grid(cells * ratio, 4.0)
    check_members(model, *grids, np.linspace(-1.0, 2.5, times), members, seed)


@pytest.mark.parametrize(
    ("model", "cells", "fine"),
    [
        (ifd.AdvectionDiffusion(), 8, 32),
        (ifd.Schrodinger(), 5, 15),
        (ifd.ShallowWater(), (4, 5), (8, 15)),
        (ifd.KleinGordon(), (2, 3, 4), (4, 6, 8)),
    ],
)
@pytest.mark.filterwarnings("ignore:IFD's alias sums are cut")
def test_other_models(model, cells, fine):
    check_members(model, ifd.Grid(cells), ifd.Grid(fine), np.array([0.4, 1.5]), 21, 3)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Unthermal(ifd.KleinGordon):
    """White noise of any size and correlation in each component."""

    position: float = 1.0
    velocity: float = 1.0
    correlation: float = 0.0
    shift: float = 0.0  # between the two, which makes the spectrum complex

    def spectrum_at(self, *k):
        cross = self.position * self.velocity * self.correlation
        if self.shift:
            cross = cross * np.exp(1j * k[0] * self.shift)
        entries = np.broadcast_arrays(self.position**2, cross, np.conj(cross), self.velocity**2, *k)[:4]
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, 2, 2)

    def falloffs_in(self, ndim):
        return None

    def is_stationary_on(self, grid):
        return False


def check_each_component(model, coarse, fine, times, scheme):
    """Against the fields themselves, each time and component to the round-off of its own size."""
    result = ifd.run_ensemble(
        model, coarse, fine, times, 19, seed=5, schemes={"s": scheme}, keep_members=True
    )
    fields = model.sample(fine, 19, seed=5)
    truth = coarse.average(ifd.Spectral(model, fine).forecast(fields, times))
    miss = scheme.forecast(coarse.average(fields), times) - truth
    rms, size = (np.sqrt((x**2).reshape(*miss.shape[:3], -1).mean(axis=-1)) for x in (miss, truth))
    assert np.max(abs(result.member_rms["s"] - rms) / size) < 1e-12
    np.testing.assert_allclose(result.expected["s"], scheme.expected_error(times, truth=fine), rtol=1e-12)


@pytest.mark.parametrize("speed", [1e-9, 1.0, 3e8])
@pytest.mark.parametrize(
    ("position", "velocity", "correlation"),
    [(1, 0, 0), (0, 1, 0), (1, 1e-12, 0), (1e-12, 1, 0), (1, 20, 0.8), (1, 20, -1)],
)
def test_oscillators_in_any_units_and_out_of_balance(speed, position, velocity, correlation):
    model = Unthermal(
        mass=speed, speed=speed, position=position, velocity=velocity * speed, correlation=correlation
    )
    coarse, times = ifd.Grid(6), np.geomspace(1e-9, 3.0, 7) / speed
    check_each_component(model, coarse, ifd.Grid(96), times, ifd.Spectral(model, coarse))


@pytest.mark.parametrize(
    ("cells", "fine", "boundary"),
    [
        (7, 35, "wall"),
        (6, 24, "fixed"),
        ((4, 5), (12, 10), "periodic"),
        ((4, 3), (8, 9), ("wall", "fixed")),
        ((2, 3, 4), (4, 6, 8), ("periodic", "wall", "periodic")),
    ],
)
def test_oscillators_at_many_times_on_any_grid(cells, fine, boundary):
    model, (coarse, fine) = ifd.KleinGordon(), (ifd.Grid(n, boundary=boundary) for n in (cells, fine))
    check_each_component(model, coarse, fine, np.linspace(0.1, 4.0, 13), ifd.Spectral(model, coarse))


def test_oscillators_with_a_complex_spectrum():
    model, coarse = Unthermal(velocity=5.0, correlation=0.7, shift=0.3), ifd.Grid(5)
    check_each_component(model, coarse, ifd.Grid(35), np.linspace(0.1, 4.0, 7), ifd.Spectral(model, coarse))
