import itertools
import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.integrate
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import fastifd as ifd
import fastifd_kernels
from fastifd import reference
from fastifd_kernels._operator.zeta import scaled_tails
from oracles import paper_phi_variance

CASES = json.loads((Path(__file__).parents[1] / "data" / "kg_operator.json").read_text())


def from_api(cells, length, mass, t):
    return ifd.IFD(ifd.KleinGordon(mass=mass), ifd.Grid(cells, length)).operator(t)


def from_kernel(cells, length, mass, t):
    out = np.empty((cells // 2 + 1, 2, 2))
    fastifd_kernels.kg_operator(cells, length, mass, t, out)
    return out


def assert_within_round_off(actual, expected, modes, cells, length, mass, t):
    omega = np.hypot(2 * np.pi * np.asarray(modes) / length, mass)
    error = np.abs(actual - expected)
    error[:, 0, 1] *= np.where(omega > 0, omega, 1)
    error[:, 1, 0] /= np.where(omega > 0, omega, 1)
    assert error.max() <= 1e-13 + 2e-15 * abs(t) * np.hypot(np.pi * cells / length, mass)


@pytest.mark.parametrize("operator", [from_api, from_kernel])
@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['cells']}-{c['mass']:g}-{c['t']:g}")
def test_forty_digit_values(case, operator):
    problem = [case[name] for name in ("cells", "length", "mass", "t")]
    assert_within_round_off(operator(*problem)[case["modes"]], case["operator"], case["modes"], *problem)


@pytest.mark.parametrize("start", [16, 1000])
@pytest.mark.parametrize("theta", [0, 1e-9, -0.05, 0.124, 0.126, 0.7, -2.0, np.pi])
def test_tails_against_lerch_transcendent(theta, start):
    tails = scaled_tails(float(theta), float(start), 12)
    with mpmath.workdps(45):
        for s in (2, 5, 9):
            exact = mpmath.lerchphi(mpmath.expj(theta), s, start) if theta else mpmath.zeta(s, start)
            # Higher powers enter the sums with weights that fall faster than this grows.
            assert abs(tails[s] - complex(exact * start**s)) < 2e-15 * start * 2 ** (s - 2)


@given(st.integers(1, 12), st.floats(0.5, 10), st.floats(0, 40), st.floats(0.01, 3))
def test_against_the_greens_function(cells, length, mass, t):
    """B is ½ J₀(μ√(t² − x²)) inside the light cone, seen through two cells."""
    spacing, row = length / cells, np.zeros(cells)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    edges = np.unique(np.clip(np.arange(-(t // spacing) - 1, t // spacing + 2) * spacing, -t, t))
    for low, high in itertools.pairwise(edges):
        x = low + (high - low) * (nodes + 1) / 2
        green = scipy.special.j0(mass * np.sqrt(t * t - x * x)) * weights * (high - low) / 4
        cell = int(np.floor((low + high) / 2 / spacing))
        row[cell % cells] += green @ (cell + 1 - x / spacing)
        row[(cell + 1) % cells] += green @ (x / spacing - cell)
    np.testing.assert_allclose(
        from_api(cells, length, mass, t)[:, 0, 1], np.fft.rfft(row).real, rtol=0, atol=1e-13
    )


@pytest.mark.parametrize(
    ("cells", "mass", "t"), [(8, 1e3, 0.5), (2, 3e3, -0.7), (16, 1e7, 1e-7), (5, 1e-30, 3.0)]
)
def test_extreme_masses_obey_the_equation_of_motion(cells, mass, t):
    """∂t A = −B and ∂t B = C tie together three sums with different tails."""
    step = 1e-3 / max(mass, 10.0)
    scheme = ifd.IFD(ifd.KleinGordon(mass=mass), ifd.Grid(cells))
    table = scheme.operator(t + step * np.arange(-2, 3))
    slope = np.einsum("t,tkab->kab", np.array([1, -8, 0, 8, -1]) / (12 * step), table)
    np.testing.assert_allclose(slope[:, 0, 1], table[2, :, 1, 1], atol=1e-7)
    np.testing.assert_allclose(slope[:, 0, 0], table[2, :, 1, 0], atol=1e-7 * max(mass, 1))


@pytest.mark.parametrize(
    ("cells", "length", "mass", "speed"),
    [
        (64, 2 * np.pi, 1, 1),
        (2**20, 2 * np.pi, 1, 1),
        (63, 1, 1e-6, 3),
        (16, 100, 2.1, 1),
        (16, 100, 1e12, 0.5),
    ],
)
def test_the_papers_closed_form_of_the_dispersion(cells, length, mass, speed):
    model, grid = ifd.KleinGordon(mass=mass, speed=speed), ifd.Grid(cells, length)
    modes = [0, 1, cells // 5, cells // 2]
    expected = [1 / paper_phi_variance(model, grid, k) for k in modes]
    np.testing.assert_allclose(ifd.IFD(model, grid).dispersion(0.0)[modes], expected, rtol=1e-14)


def test_dispersion_is_minus_the_acceleration_from_rest():
    for kind in (ifd.IFD, ifd.Spectral, ifd.FiniteDifference):
        scheme = kind(ifd.KleinGordon(mass=2.0), ifd.Grid(8))
        before, now, after = scheme.operator(0.1 + 1e-4 * np.arange(-1, 2))[..., 0, 0]
        np.testing.assert_allclose(
            scheme.dispersion(0.1), (2 * now - before - after) / (1e-8 * now), rtol=1e-6
        )


@given(st.integers(1, 70), st.floats(0.1, 50), st.floats(0, 30), st.floats(0.2, 5), st.floats(-20, 20))
def test_symmetries(cells, length, mass, speed, t):
    scheme = ifd.IFD(ifd.KleinGordon(mass=mass, speed=speed, beta=3.0), ifd.Grid(cells, length))
    forward, backward, start = scheme.operator([t, -t, 0.0])
    np.testing.assert_allclose(start, np.broadcast_to(np.eye(2), start.shape), rtol=0, atol=1e-15)
    np.testing.assert_allclose(backward, forward * [[1, -1], [-1, 1]], rtol=1e-15)
    problem = cells, length / speed, mass, t
    assert_within_round_off(forward, from_kernel(*problem), range(len(forward)), *problem)


def test_thousands_of_times_equal_one_at_a_time(rng):
    scheme, times = ifd.IFD(ifd.KleinGordon(), ifd.Grid(64)), rng.uniform(-500, 500, 3000)
    table = scheme.operator(times)
    np.testing.assert_array_equal(table, scheme.operator(times, threads=1))
    np.testing.assert_array_equal(table[::299], [scheme.operator(t) for t in times[::299]])


def test_the_truncated_reference_converges_to_it():
    model, grid = ifd.KleinGordon(mass=0.7, speed=1.3), ifd.Grid(12, 5.0)
    exact = ifd.IFD(model, grid).operator(1.234)
    errors = [
        np.abs(reference.ifd_operator(model, grid, 1.234, aliases) - exact).max() for aliases in (100, 10_000)
    ]
    assert errors[1] < min(errors[0] / 50, 3e-5)
