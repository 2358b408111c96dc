"""Whole runs of the dense scheme: on a moving mesh, with sensors, and on Burgers' equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastifd as ifd
from fastifd import dense

pytestmark = pytest.mark.slow
VISCOSITY, END = 0.05, 2.0


def rms(error):
    return np.sqrt(np.mean(error**2))


def smooth_wave(fine):
    wave = ifd.KleinGordon(mass=1.0)
    model = ifd.LinearModel(
        generator=wave.generator_at,
        spectrum=lambda k: 0.01 * wave.spectrum_at(k) / (1 + (k[..., None, None] / 6) ** 2) ** 2,
    )
    return dense.model_prior(model, fine), dense.model_dynamics(model, fine)


def follow_a_pulse(edges, moving=False):
    """The error at the end, and the information lost on the way."""
    fine, dt, steps, lost = ifd.Grid(96), 0.2, 15, 0.0
    prior, dynamics = smooth_wave(fine)
    pulse = np.exp(-(((fine.centers - 1.5) / 0.3) ** 2))
    field = np.concatenate([pulse, 2 * (fine.centers - 1.5) / 0.3**2 * pulse])
    response = dense.cell_response(fine, edges, components=2)
    state = dense.State(prior, response, response @ field, 1e-7)
    for _ in range(steps):
        if moving:
            edges = dense.optimal_edges(state, dynamics, dt, fine, edges, min_width=0.12)
            response = dense.cell_response(fine, edges, components=2)
        state = state.step(dynamics, dt, response, noise_variance="match")
        lost += state.information_lost
    return rms((state.posterior.mean - dynamics.propagator(steps * dt) @ field)[:96]), lost


def test_a_moving_mesh_beats_fixed_ones():
    crowded = np.concatenate([[0], np.linspace(0.8, 2.2, 9), [3.5, 5, 2 * np.pi]])
    assert np.allclose(follow_a_pulse(np.linspace(0, 2 * np.pi, 13)), [0.097, 315], rtol=0.01)
    assert np.allclose(follow_a_pulse(crowded), [0.204, 1794], rtol=0.01)
    error, lost = follow_a_pulse(crowded, moving=True)
    assert error < 0.02
    assert lost < 150


def test_sensors_cut_the_error_as_far_as_predicted():
    fine, rng = ifd.Grid(48), np.random.default_rng(0)
    prior, dynamics = smooth_wave(fine)
    cells = dense.cell_response(fine, ifd.Grid(8), components=2)
    truth = prior.sample(200, seed=rng)
    alone = folded = kept = dense.State(prior, cells, truth @ cells.T, 1e-10)
    for dt in np.diff(np.sort(rng.uniform(0, 5, 80)), prepend=0):
        truth = truth @ dynamics.propagator(dt).T
        sensors = dense.point_response(fine, rng.uniform(0, 2 * np.pi, 3), components=2, observe=0)
        readings = truth @ sensors.T + 0.005 * rng.standard_normal((200, 3))
        alone = alone.step(dynamics, dt, "comoving")
        kept = kept.step(dynamics, dt, "comoving").assimilate(sensors, readings, 0.005**2)
        folded = folded.step(dynamics, dt, noise_variance="match")
        folded = folded.assimilate(sensors, readings, 0.005**2, fold=True)

    posteriors = [state.posterior for state in (alone, folded, kept)]
    errors = [rms((posterior.mean - truth)[:, :48]) for posterior in posteriors]
    error_bars = [rms(posterior.std[:48]) for posterior in posteriors]
    assert np.allclose(errors, [0.0132, 0.0108, 0.0021], rtol=0.1)
    assert np.allclose(error_bars, [0.0128, 0.0120, 0.0021], rtol=0.01)
    assert (len(folded.response), len(kept.response)) == (19, 256)


def first_averages(cells):
    """Of u = 0.5 + sin x."""
    return 0.5 - np.diff(np.cos(np.linspace(0, 2 * np.pi, cells + 1))) * cells / (2 * np.pi)


def exact_averages(t):
    """By the Cole-Hopf transform, u = 0.5 − 2ν ∂x ln θ, where θ obeys the heat equation."""
    edges, offsets = np.linspace(0, 2 * np.pi, 33) - 0.5 * t, np.linspace(-8, 8, 4001)
    theta = np.exp((np.cos(edges[:, None] - offsets) - offsets**2 / (2 * t)) / (2 * VISCOSITY)).sum(axis=1)
    return 0.5 - 2 * VISCOSITY * np.diff(np.log(theta)) / np.diff(edges)


def finite_volumes(cells, times):
    """Godunov's flux between slopes with the monotonised central limiter."""
    width = 2 * np.pi / cells

    def rate(_, u):
        back, ahead = u - np.roll(u, 1), np.roll(u, -1) - u
        steepest = np.median([0 * u, 2 * back, 2 * ahead], axis=0)
        slope = np.median([0 * u, steepest, (back + ahead) / 2], axis=0)
        before, after = u + slope / 2, np.roll(u - slope / 2, -1)
        flux = np.maximum(before.clip(min=0) ** 2, after.clip(max=0) ** 2) / 2 - VISCOSITY * ahead / width
        return (np.roll(flux, 1) - flux) / width

    return solve_ivp(rate, (0, END), first_averages(cells), t_eval=times, rtol=1e-7, atol=1e-7).y.T


def dense_burgers(steps):
    fine = ifd.Grid(128)
    points = dense.point_response(fine, fine.centers)

    def operator(generator):
        model = ifd.LinearModel(generator=generator, spectrum=np.ones_like)
        return dense.model_dynamics(model, fine).generator

    advection = np.linalg.inv(points) @ operator(lambda k: -1j * k)
    diffusion = operator(lambda k: -VISCOSITY * k**2)
    burgers = dense.NonlinearDynamics(
        lambda u: advection @ (points @ u) ** 2 / 2 + diffusion @ u,
        lambda u: (advection * (points @ u)) @ points + diffusion,
    )
    model = ifd.LinearModel(generator=np.zeros_like, spectrum=lambda k: 1 / (1 + k**2))
    cells = dense.cell_response(fine, ifd.Grid(32))
    state, history = dense.State(dense.model_prior(model, fine), cells, first_averages(32)), []
    for _ in range(steps):
        state = state.step(burgers, END / steps, prior="keep")
        history.append(state.data)
    return np.array(history)[steps // 20 - 1 :: steps // 20]


def test_a_front_has_less_error_than_under_finite_volumes_but_overshoots():
    times = np.linspace(0, END, 21)[1:]
    exact = np.array([exact_averages(t) for t in times])
    assert rms(finite_volumes(512, times).reshape(20, 32, 16).mean(axis=2) - exact) < 1e-4

    runs = finite_volumes(32, times), dense_burgers(40), dense_burgers(160)
    errors = [[rms((run - exact)[when]) for when in (4, -1, slice(None))] for run in runs]
    expected = [[0.00286, 0.0151, 0.0102], [0.000159, 0.00253, 0.00324], [0.000148, 0.00414, 0.00519]]
    assert np.allclose(errors, expected, rtol=0.01)
    overshoots = [(run.max(axis=1) - exact.max(axis=1)).max() for run in runs]
    assert overshoots[0] < 0
    assert np.allclose(overshoots[1:], [0.027, 0.044], atol=0.001)
