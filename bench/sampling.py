"""Contenders that draw thermal fields on the fine grid."""

import numpy as np

from experiment import FINE, MODEL, sampling_error, sampling_tolerance
from fastifd import reference
from harness import Entry, Run
from peers import require_jax

_K = reference.wavenumbers(FINE)[:-1]
# The root mean square of each rfft mode below Nyquist, as [C, mode].
_RMS = FINE.size * np.sinc(_K * FINE.spacing / (2 * np.pi)) / np.sqrt(MODEL.beta * FINE.length)
_RMS = _RMS * np.array([1 / reference.frequency(MODEL, _K), np.ones_like(_K)])


def _entry(run: Run, members: int) -> Entry:
    def error(fields: np.ndarray) -> float:
        return sampling_error(np.sqrt(np.mean(abs(np.fft.rfft(fields)[..., :-1]) ** 2, axis=0)), _RMS)

    return Entry(run, error, 1.2 * sampling_tolerance(members))


def own(members: int, threads: int | None = None) -> Entry:
    out = np.empty((members, 2, FINE.size))
    return _entry(lambda: MODEL.sample(FINE, members, out=out, threads=threads), members)


def numpy(members: int) -> Entry:
    generator = np.random.default_rng(0)
    return _entry(lambda: reference.sample(MODEL, FINE, members, generator), members)


def jax(members: int) -> Entry:
    jax = require_jax()
    scale = _RMS * np.where(_K == 0, np.sqrt(2), 1.0)  # the mean keeps only its real part

    @jax.jit
    def draw(key: object) -> object:
        return jax.numpy.fft.irfft(
            scale * jax.random.normal(key, (members, *scale.shape), complex), FINE.size
        )

    key = jax.random.key(0)
    return _entry(lambda: draw(key).block_until_ready(), members)
