"""The time evolution of a set of modes."""

import abc

import numpy as np

from fastifd_kernels._operator.exponential import exponentials
from fastifd_kernels._operator.rotation import rotations
from fastifd_kernels._simd.limits import MAX_PHASE

from ..._runtime.threads import run_ranges

_LARGEST_GROWTH = 1e150  # covariances square a propagator, and must stay inside float64


def check_phases(frequency: float, times: np.ndarray) -> None:
    longest = float(np.abs(times).max(initial=0.0))
    if frequency * longest > MAX_PHASE:
        raise ValueError(
            f"the time {longest:g} is too long: the fastest mode turns by {frequency * longest:.1e} radians, "
            f"and in float64 such phases mean nothing; keep |t| below {MAX_PHASE / frequency:.3g}"
        )


class Flow(abc.ABC):
    """Results are [time, mode, C, C]."""

    @property
    @abc.abstractmethod
    def frequency(self) -> float:
        """How fast the fastest mode oscillates."""

    @property
    @abc.abstractmethod
    def rates(self) -> np.ndarray:
        """How fast each mode changes, by oscillating or decaying."""

    @abc.abstractmethod
    def propagators(self, times: np.ndarray) -> np.ndarray:
        """exp(generator t). It may overflow."""

    def checked(self, times: np.ndarray) -> np.ndarray:
        """The propagators, or an error if they overflow."""
        return self.propagators(times)

    def forced(self, times: np.ndarray) -> np.ndarray | None:
        """The covariance that the forcing has added since t = 0, times the volume, if there is one."""
        return None


class Oscillation(Flow):
    """Harmonic oscillators, as (position, velocity)."""

    def __init__(self, frequencies: np.ndarray) -> None:
        self._frequencies = frequencies

    @property
    def frequency(self) -> float:
        return float(self._frequencies.max(initial=0.0))

    @property
    def rates(self) -> np.ndarray:
        return self._frequencies

    def propagators(self, times: np.ndarray) -> np.ndarray:
        table = np.empty((len(times), len(self._frequencies), 2, 2))
        rotations(self._frequencies, times, table)
        return table


class MatrixFlow(Flow):
    """Any generator."""

    def __init__(self, generators: np.ndarray, forcing: np.ndarray | None) -> None:
        self._generators = np.ascontiguousarray(generators, complex)
        self._forcing = None if forcing is None else np.ascontiguousarray(forcing, complex)

    def _mean_square_eigenvalue(self) -> np.ndarray:
        return np.einsum("kab,kba->k", self._generators, self._generators) / self._generators.shape[-1]

    @property
    def frequency(self) -> float:
        return float(np.sqrt((-self._mean_square_eigenvalue().real).max(initial=0.0)))

    @property
    def rates(self) -> np.ndarray:
        return np.sqrt(np.abs(self._mean_square_eigenvalue()))

    def _integrate(self, times: np.ndarray, forcing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = np.empty((len(times), *self._generators.shape), complex)
        added = np.empty((len(times), *forcing.shape), complex)

        def task(start: int, stop: int) -> None:
            exponentials(self._generators, forcing, times[start:stop], table[start:stop], added[start:stop])

        run_ranges(task, len(times), 2**20 // (1 + self._generators.size), 1)  # in pieces, for Ctrl-C
        return table, added

    def propagators(self, times: np.ndarray) -> np.ndarray:
        if not (times.any() and self._generators.any()):  # so a static field never compiles the exponential
            identity = np.eye(self._generators.shape[-1])
            return np.zeros((len(times), *self._generators.shape), complex) + identity
        return self._integrate(times, self._generators[:0])[0]

    def checked(self, times: np.ndarray) -> np.ndarray:
        table = self.propagators(times)
        overflows = ~(np.abs(table.view(float)).max(axis=(1, 2, 3), initial=0.0) < _LARGEST_GROWTH)
        if overflows.any():
            raise ValueError(
                f"the dynamics overflow at t = {times[np.argmax(overflows)]:g}: a mode grows past float64, "
                "as diffusion does when it is run backward; use a time nearer to 0"
            )
        return table if self._generators.imag.any() else table.real.copy()

    def forced(self, times: np.ndarray) -> np.ndarray | None:
        if self._forcing is None:
            return None
        if (times < 0).any():
            raise ValueError(
                f"a forced model has no covariance before its prior's time 0, got t = {times.min():g}; "
                "count the times from the earliest one"
            )
        return self._integrate(times, self._forcing)[1]
