"""Other libraries on the same work. Each is imported on use, and skipped by name if it is missing."""

import timeit
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pytest

import fastifd as ifd
from experiment import MODEL, prior_variances
from fastifd import reference
from filtering import Filtering
from harness import Entry, Run
from limits import CORES, on_all_cores


def require(module: str) -> Any:
    return pytest.importorskip(module, reason=f"{module} is not installed")


def require_jax() -> Any:
    jax = require("jax")
    jax.config.update("jax_enable_x64", True)
    return jax


def _fastest(runs: list[Run]) -> Run:
    """The best way to block a batch depends on the machine, so each is tried."""
    return min(runs, key=lambda run: min(timeit.repeat(run, number=1, repeat=3))) if runs[1:] else runs[0]


def _block_sizes(work: Filtering) -> list[int]:
    """Members per block, for the second and third level of cache."""
    sizes = {max(1, numbers // int(np.prod(work.shape[1:]))) for numbers in (2**15, 2**17)}
    return [size for size in sorted(sizes) if size < len(work.data)]


def _with_transforms(work: Filtering, apply: Callable[[np.ndarray, np.ndarray, int], np.ndarray]) -> Entry:
    """`apply(data, out, workers)` returns its result, which is `out` if it can write there."""
    out = np.empty(work.shape)

    def task(some: slice) -> None:
        target = out[some]
        if (result := apply(work.data[some], target, 1)) is not target:
            target[...] = result

    def blocked(size: int) -> Run:
        run = on_all_cores(task, len(out), size)
        return lambda: (run(), out)[1]

    workers = CORES if out.size > 2**12 else 1
    whole = [lambda: apply(work.data, out, workers)]
    return work.entry(_fastest(whole + [blocked(size) for size in _block_sizes(work)]))


def scipy(work: Filtering) -> Entry:
    fft = require("scipy.fft")

    def apply(data: np.ndarray, out: np.ndarray, workers: int) -> np.ndarray:
        modes = work.multiply(fft.rfftn(data, axes=work.axes, workers=workers))
        return fft.irfftn(modes, work.cells, work.axes, overwrite_x=True, workers=workers)

    return _with_transforms(work, apply)


def ducc0(work: Filtering) -> Entry:
    fft = require("ducc0").fft

    def apply(data: np.ndarray, out: np.ndarray, workers: int) -> np.ndarray:
        modes = work.multiply(fft.r2c(data, axes=work.axes, nthreads=workers))
        fft.c2r(modes, work.axes, work.cells[-1], False, 2, out, workers, allow_overwriting_input=True)
        return out

    return _with_transforms(work, apply)


def _jitted(work: Filtering, apply: Callable[[Any], Any]) -> Entry:
    """The data are on the device already, and the result stays there, in blocks if that is faster."""
    jax = require_jax()
    compiled, members = jax.jit(apply), len(work.data)

    def blocked(size: int) -> Run:
        blocks = {first: jax.device_put(work.data[first : first + size]) for first in range(0, members, size)}
        results = dict.fromkeys(blocks)

        def task(some: slice) -> None:
            results[some.start] = compiled(blocks[some.start]).block_until_ready()

        run = on_all_cores(task, members, size)
        return lambda: (run(), results.values())[1]

    data = jax.device_put(work.data)
    whole = [lambda: [compiled(data).block_until_ready()]]
    run = _fastest(whole + [blocked(size) for size in _block_sizes(work)[-1:]])
    return Entry(run, lambda blocks: work.error(np.concatenate(list(blocks))))


def jax(work: Filtering) -> Entry:
    jnp = require_jax().numpy

    def apply(data: Any) -> Any:
        modes = work.spread(jnp.fft.rfft(data), jnp)
        return jnp.fft.irfft(modes[:, :1] * work.rows[:, 0] + modes[:, 1:] * work.rows[:, 1], work.cells[0])

    return _jitted(work, apply)


def exponax(model: Any, grid: ifd.Grid, t: float, data: np.ndarray) -> Entry:
    """One exact spectral step of the whole time."""
    steppers, vmap = require("exponax").stepper, require_jax().vmap
    box, note = (grid.ndim, grid.lengths[0], grid.shape[0], t), ""
    if isinstance(model, ifd.KleinGordon):
        stepper, model = steppers.Wave(*box, speed_of_sound=model.speed), replace(model, mass=0.0)
        note = "The spectral scheme for the massless wave, as exponax has no Klein-Gordon stepper."
    else:
        stepper = steppers.AdvectionDiffusion(*box, velocity=model.velocity, diffusivity=model.diffusivity)
    entry = _jitted(Filtering(ifd.Spectral(model, grid).operator(t), data), vmap(stepper))
    return replace(entry, tolerance=1e-10, note=note)


def py_pde(grid: ifd.Grid, t: float, data: np.ndarray) -> Entry:
    pde = require("pde")
    work = Filtering(reference.finite_difference_operator(MODEL, grid, t), data[:4])
    mesh = pde.CartesianGrid([(0, grid.length)], grid.size, periodic=True)
    equation = pde.KleinGordonPDE(speed=MODEL.speed, mass=MODEL.mass)
    state = equation.get_initial_condition(pde.ScalarField(mesh))
    advance = pde.RungeKuttaSolver(equation, backend="numba").make_stepper(state, dt=t / 1000)

    def solve(member: np.ndarray) -> np.ndarray:
        state.data[...] = member
        advance(state, 0.0, t)
        return state.data.copy()

    return Entry(
        lambda: np.array([solve(member) for member in work.data]),
        work.error,
        tolerance=1e-2,
        share=len(work.data) / len(data),
        note="Finite differences and 1000 compiled Runge-Kutta steps, member by member on one core, scaled "
        "from 4 members. The error is that of the time steps alone.",
    )


def nifty(at_start: Filtering) -> Entry:
    """The Wiener filter of each component, from the same prior on the fine grid."""
    jft, jax = require("nifty.re"), require_jax()
    work, cells = replace(at_start, data=at_start.data[:16]), at_start.cells[0]
    amplitudes = np.sqrt(prior_variances(ifd.Grid(cells)).T)
    amplitudes = np.c_[amplitudes, amplitudes[:, -2:0:-1]]

    def traceable_cg(*arguments: Any, **options: Any) -> tuple[Any, None]:
        return jft.static_cg(*arguments, **options, tol=1e-11, maxiter=500, _raise_nonposdef=False)[0], None

    def solve(amplitude: Any, data: Any) -> Any:
        def field(excitations: Any) -> Any:
            return jft.correlated_field.hartley(amplitude * excitations)

        response = jft.Model(
            lambda excitations: field(excitations).reshape(len(data), -1).mean(axis=1),
            domain=jft.ShapeWithDtype((cells,), float),
            white_init=True,
        )
        posterior, _ = jft.wiener_filter_posterior(
            jft.Gaussian(data, noise_std_inv=lambda x: x).amend(response),  # unused in data space
            key=jax.random.key(0),
            signal_space=False,
            noise_covariance=jax.numpy.zeros_like,
            draw_linear_kwargs={"cg": traceable_cg},
        )
        return field(posterior.pos)

    return replace(
        _jitted(work, jax.vmap(lambda member: jax.vmap(solve)(amplitudes, member))),
        tolerance=1e-7,
        share=len(work.data) / len(at_start.data),
        note="`nifty.re.wiener_filter_posterior` in data space, jitted, at t = 0, scaled from 16 members. "
        "Its conjugate gradients serve any response, and do not use the translation symmetry.",
    )
