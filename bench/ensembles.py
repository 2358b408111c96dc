"""Contenders that run the whole experiment: draw, evolve exactly, average, forecast three ways, compare."""

import numpy as np

import fastifd as ifd
import limits
from experiment import COARSE, FINE, MODEL, ensemble_error, sampling_error, sampling_tolerance, times
from fastifd import reference
from harness import Entry, Run

_TIMES = times()
_PLAIN_MEMBERS = 32  # as many as stay in cache


def own(members: int, threads: int | None = None) -> Entry:
    """Each call builds its schemes and tables anew."""
    return Entry(
        lambda: ifd.run_ensemble(MODEL, COARSE, FINE, _TIMES, members, threads=threads),
        ensemble_error,
        sampling_tolerance(members),
    )


def _operators() -> np.ndarray:
    """As [scheme, time, mode, 2, 2]."""
    builders = reference.ifd_operator, reference.spectral_operator, reference.finite_difference_operator
    return np.array([build(MODEL, COARSE, _TIMES) for build in builders])


def _baseline(run: Run, members: int, share: float = 1.0, note: str = "") -> Entry:
    expected = np.array(list(ifd.run_ensemble(MODEL, COARSE, FINE, _TIMES, 1).expected.values()))
    return Entry(run, lambda rms: sampling_error(rms, expected), sampling_tolerance(members), share, note)


def numpy(members: int) -> Entry:
    operators, generator = _operators(), np.random.default_rng(0)

    def run() -> np.ndarray:
        fields = reference.sample(MODEL, FINE, _PLAIN_MEMBERS, generator)
        errors = reference.member_errors(MODEL, COARSE, fields, _TIMES, operators)
        return np.sqrt(np.mean(errors**2, axis=2))

    note = f"Scaled from {_PLAIN_MEMBERS} members, with the schemes' tables built beforehand."
    return _baseline(run, _PLAIN_MEMBERS, _PLAIN_MEMBERS / members, note)


def numpy_by_matmul(members: int) -> Entry:
    """No transforms: the real and imaginary parts of each data mode are products with unit normals."""
    generator = np.random.default_rng(0)

    def run() -> np.ndarray:
        operators = _operators()
        squares = np.zeros((len(operators), 2 * len(_TIMES)))
        k = 2 * np.pi * np.fft.fftfreq(FINE.size, FINE.spacing).reshape(-1, COARSE.size).T
        for mode, aliases in enumerate(k[: COARSE.size // 2 + 1]):
            omega = reference.frequency(MODEL, aliases)
            window = np.sinc(aliases * COARSE.spacing / (2 * np.pi)) / np.sqrt(MODEL.beta * COARSE.length)
            std = np.array([window / omega, window])
            weights = reference.time_translation(omega, _TIMES).transpose(0, 2, 3, 1) * std
            parts = 1 if 2 * mode % COARSE.size == 0 else 2
            normals = generator.standard_normal((*std.shape, parts * members))
            truth = weights.reshape(-1, std.size) @ normals.reshape(std.size, -1)
            data = (std[:, None] @ normals)[:, 0]
            for total, operator in zip(squares, operators[:, :, mode], strict=True):
                error = operator.reshape(-1, 2) @ data
                error -= truth
                total += np.vecdot(error, error)
        return np.sqrt(squares / members).reshape(len(operators), -1, 2)

    return _baseline(run, members, note="Recast as one matrix product per data mode, as fastifd does it.")


def bare_matmul(members: int) -> Entry:
    return limits.matmul(members * (2 * len(_TIMES)) * (2 * FINE.size))
