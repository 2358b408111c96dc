"""Fields for the nonlinear benchmarks, and exponax on the same work."""

import functools
from collections.abc import Callable

import numpy as np

import fastifd as ifd
from fastifd import nonlinear
from peers import require, require_jax

BURGERS, FINE = nonlinear.Burgers(0.04), ifd.Grid(512)


def long_waves(grid: ifd.Grid, members: int, modes: int, size: float, seed: int) -> np.ndarray:
    """The first few modes at random, with an RMS of about `size`."""
    draws = np.random.default_rng(seed).standard_normal((members, 1, 2 * modes)).view(complex)
    return np.fft.irfft(np.insert(draws, 0, 0, -1), grid.size, norm="forward") * size / (2 * modes**0.5)


@functools.cache
def fronts(members: int, seed: int = 0) -> np.ndarray:
    """Burgers fields at a few stages of their decay, after their fronts have formed."""
    start = long_waves(FINE, -(-members // 8), 3, 1.0, seed)
    return (
        nonlinear.Spectral(BURGERS, FINE)
        .forecast(start, np.linspace(0.5, 2, 8))
        .reshape(-1, 1, 512)[:members]
    )


def exponax(
    law: nonlinear.ConservationLaw, grid: ifd.Grid, data: np.ndarray, t: float, steps: int
) -> tuple[Callable[[], object], Callable[[object], np.ndarray]]:
    """A compiled run of ETDRK4 with the grid's modes, and what turns its result into cell averages.

    exponax keeps two thirds of its modes, so it gets 3/2 as many points. It stays in Fourier space between
    steps, and the changes from and to cell averages are not timed.
    """
    library, jax = require("exponax"), require_jax()
    points, kept = 3 * grid.size // 2, np.arange(grid.size // 2)
    window = np.sinc(kept / grid.size)
    stepper = library.stepper.generic.GeneralConvectionStepper(
        1,
        grid.length,
        points,
        t / steps,
        linear_coefficients=(0.0, 0.0, *(-factor for factor in law.linear)),
        convection_scale=2 * law.flux[2],
        single_channel=True,
        conservative=True,
        order=4,
    )
    advance = jax.jit(jax.vmap(library.RepeatedStepper(stepper, steps)))
    modes = np.fft.rfft(data, norm="forward")[..., kept] / window
    values = jax.numpy.asarray(np.fft.irfft(modes, points, norm="forward"))

    def averages(result: object) -> np.ndarray:
        later = np.fft.rfft(np.asarray(result), norm="forward")[..., kept]
        return np.fft.irfft(later * window, grid.size, norm="forward")

    return lambda: advance(values).block_until_ready(), averages
