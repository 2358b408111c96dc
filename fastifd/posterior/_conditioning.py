"""Gaussian conditioning on a history, one data mode at a time, in square-root form.

The channels of a data mode are B z, with z a vector of unit normals: first the mode's own amplitudes,
then the eigenvectors of all the rest (aliases, forcing and noise). A target is t z plus an independent
remainder. Given the data d, its mean is t B⁺ d and its variance |t (1 − B⁺B)|² plus the remainder's.
"""

import numpy as np

from .._engine import fourier
from .._engine.blocks import adjoint, eigenpairs, scales
from .._runtime.memory import require_memory
from ._joint import Joint, stacked

MOST_WORK = 2e11  # modes × channels³; minutes on one core


def check_work(modes: int, channels: int, what: str, advice: str) -> None:
    require_memory(128 * modes * channels**2, what, advice)
    if modes * channels**3 > MOST_WORK:
        raise ValueError(
            f"{what} would take too long: modes × (times × components)³ is {modes * channels**3:.1e}, and "
            f"the limit is {MOST_WORK:.0e}; {advice}"
        )


class Conditioning:
    """The history's effect on the values on `joint.grid`.

    Every covariance comes from that one grid's sums, so they are consistent wherever those were cut.
    """

    def __init__(
        self, joint: Joint, times: np.ndarray, channels: np.ndarray, noise: np.ndarray | None,
        precision: float,
    ) -> None:  # fmt: skip
        grid = joint.data_grid
        self.joint, self._grid, self._times, self._channels = joint, grid, times, channels
        self._nesting = nesting = fourier.Nesting(grid, joint.grid, joint.response)
        total = len(times) * len(joint.model.components)
        check_work(nesting.shape[0], total, f"a history of {len(times)} snapshots", "use fewer snapshots")
        require_memory(
            64 * np.prod(nesting.shape) * float(total) ** 2,
            f"this history on {joint.grid}",
            "use fewer cells",
        )
        self._reduction = nesting.reduction()
        factors = stacked(joint.factors(nesting.flat, times)).reshape(
            *nesting.shape, total, len(joint.model.components)
        )
        self._factors = factors[:, :, channels]
        rest = joint.rest_matrix(nesting.flat, times).reshape(*nesting.shape, total, total)
        rest = np.einsum("krab,kr->kab", rest, abs(self._reduction) ** 2)[:, channels[:, None], channels]
        seen = self._factors * abs(self._reduction)[..., None, None]
        rest = rest + np.einsum("krac,krbc->kab", seen[:, 1:], seen[:, 1:].conj())
        if noise is not None:
            snapshot, component = np.divmod(channels, noise.shape[-1])
            rest = rest + noise[:, component[:, None], component] * (snapshot[:, None] == snapshot)
        fastest = joint.model._flow(fourier.wavenumbers(grid, fourier.indices(grid))).frequency
        self._decompose(seen[:, 0], rest, 4e-16 * fastest * np.abs(times).max(initial=0.0), precision)

    def _decompose(self, own: np.ndarray, rest: np.ndarray, phase_noise: float, precision: float) -> None:
        scale, inverse, values, vectors = eigenpairs(rest, phase_noise)
        roots = np.sqrt(values)
        self._to_latent = inverse[:, :, None] * vectors / np.where(roots > 0, roots, np.inf)[:, None, :]
        factor = np.concatenate([own, scale[:, :, None] * vectors * roots[:, None, :]], axis=2)
        _, unit = scales(np.vecdot(factor, factor).real)
        left, singular, right = np.linalg.svd(factor * unit[:, :, None], full_matrices=False)
        # Round-off in the rest's weakest eigenvector must not pass for information.
        weakest = np.where(roots > 0, roots, np.inf).min(axis=1, initial=np.inf)
        blur = (scale * unit).max(axis=1, initial=0.0) * roots.max(axis=1, initial=0.0) ** 2 / weakest
        floor = (2e-15 + phase_noise) * (singular.max(axis=1, initial=0.0) + blur) + precision
        self.informative = singular > floor[:, None]
        self._latent = adjoint(right) * self.informative[:, None, :]
        self.whitening = (
            adjoint(left) * unit[:, None, :] / np.where(self.informative, singular, np.inf)[..., None]
        )
        self.constraints = np.zeros_like(self.whitening)
        if len(lacking := np.flatnonzero(~self.informative.all(axis=1))):
            # Projecting the data onto what is possible makes this the least-squares answer.
            impossible = left[lacking] * np.where(unit > 0, unit, 1.0)[lacking, :, None]
            basis = np.linalg.qr(impossible[..., ::-1])[0][..., ::-1] * ~self.informative[lacking, None, :]
            self.constraints[lacking] = adjoint(basis)
            self.whitening[lacking] -= self.whitening[lacking] @ basis @ adjoint(basis)
        self.nbytes = 6 * factor.nbytes + self._factors.nbytes

    def _targets(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets' rows t as [time, offset, mode, C, latent], and their factors by fine mode."""
        nesting, size = self._nesting, len(self.joint.model.components)
        factors = self.joint.factors(nesting.flat, times).reshape(len(times), *nesting.shape, size, size)
        rest = self.joint.rest(nesting.flat, times, self._times).transpose(0, 2, 3, 1, 4)
        cross = rest.reshape(*factors.shape[:-1], len(self._times) * size)[..., self._channels]
        own, factors[:, :, 0] = factors[:, :, 0].copy(), 0
        cross = (cross + factors @ adjoint(self._factors)) * self._reduction.conj()[..., None, None]
        own = own * (abs(self._reduction[:, 0]) / self._reduction[:, 0])[:, None, None]
        rows = np.zeros(
            (*cross.shape[:-1], size + cross.shape[-1]), np.result_type(cross, own, self._to_latent)
        )
        rows[:, :, 0, :, :size], rows[..., size:] = own, cross @ self._to_latent[:, None]
        return nesting.to_offsets(rows), factors

    def _pieces(self, times: np.ndarray) -> list[np.ndarray]:
        per_time = self.joint.grid.size * len(self.joint.model.components) ** 2 * (len(self._times) + 1)
        return np.array_split(times, max(1, min(len(times), len(times) * per_time // 2**22)))

    def gain(self, times: np.ndarray) -> np.ndarray:
        """The table from channels to the mean, as [time, offset, mode, C, channel]."""
        size = 48 * len(times) * self.joint.grid.size * len(self.joint.model.components) * len(self._channels)
        require_memory(
            size, f"the table for {len(times)} times on {self.joint.grid}", "ask for fewer per call"
        )
        return np.concatenate(
            [self._targets(some)[0] @ self._latent @ self.whitening for some in self._pieces(times)]
        )

    def variance(self, times: np.ndarray) -> np.ndarray:
        """[time, offset, C], for a history without gaps."""
        size, parts = len(self.joint.model.components), []
        for some in self._pieces(times):
            rows, factors = self._targets(some)
            rest = self.joint.rest_variance(self._nesting.flat, some).reshape(factors.shape[:-1])
            rest = (rest + np.vecdot(factors, factors).real).sum(axis=2)[:, None]
            remainder = np.maximum(rest - np.vecdot(rows[..., size:], rows[..., size:]).real, 0.0)
            unseen = rows - rows @ self._latent @ adjoint(self._latent)
            by_mode = remainder + np.vecdot(unseen, unseen).real
            parts.append(np.einsum("tlka,k->tla", by_mode, fourier.multiplicity(self._grid)))
        return np.concatenate(parts)
