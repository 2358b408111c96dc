"""Conditioning on one snapshot of a static scalar field, from sums along single axes.

Per data mode, let O be its own variance, R that of its aliases and the noise, and K = O + R. At sub-cell
offset l, the own mode shows as c_l times its datum, and the aliases have the covariance X_l with the datum
and F between two offsets. Then

    gain_l = (O c_l + X_l) / K
    Cov(error_l, error_m) = F + (O/K) (R c_l c̄_m − c_l X̄_m − X_l c̄_m) − X_l X̄_m / K

O enters only as the share O/K, so nothing cancels however large it is.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from .._covariance.gaussians import AxisSums, Gaussians
from .._covariance.separable import SeparableSums
from .._engine import fourier
from .._engine.images import Flips
from .._runtime.memory import require_memory
from ..grid import Grid
from ._joint import Joint
from ._snapshots import Snapshots
from ._weights import Weights

_WIDEST_RANGE = 1e-30  # of the variances; smaller ones drown in the round-off of the largest
_MOST_LINE_CELLS = 2**15  # of the fine box along an axis; each takes a number per Gaussian


class _Axis:
    """The sums along one axis. Points run over the needed offsets, and within each over the data modes."""

    def __init__(self, gaussians: Gaussians, joint: Joint, axis: int, needed: int) -> None:
        cells, fine_cells = joint.assumed.box.shape[axis], joint.box.shape[axis]
        ratio, is_last = fine_cells // cells, axis == joint.box.ndim - 1
        own = np.arange(cells // 2 + 1) if is_last else fourier.signed(np.arange(cells), cells)
        index = fourier.signed(own[:, None] + cells * np.arange(ratio), fine_cells)  # [data mode, fine mode]
        sums = gaussians.along(axis, joint.box.spacings[axis], np.arange(fine_cells // 2 + 1) / fine_cells)
        self._own, self._rest = sums.own[:, np.abs(index[:, 0])], (sums.own + sums.rest)[:, np.abs(index)]
        self._rest[:, :, 0] = sums.rest[:, np.abs(index[:, 0])]
        self._reduction = fourier.window(Grid(cells), [index]) / fourier.window(Grid(fine_cells), [index])
        self._turns = index / fine_cells
        self._offsets = {False: np.arange(needed), True: ratio - 1 - np.arange(needed)}

    def _phases(self, lags: np.ndarray) -> np.ndarray:
        return np.exp(2j * math.pi * self._turns[..., None] * lags)

    def _weighted(self, factors: np.ndarray) -> AxisSums:
        """The sums with factors[data mode, fine mode, offset] on their terms."""
        own = self._own[:, None, :] * factors[:, 0].T
        rest = (self._rest.swapaxes(0, 1) @ factors).transpose(1, 2, 0)
        return AxisSums(own.reshape(len(own), -1), rest.reshape(len(own), -1))

    def shown(self, is_flipped: bool) -> np.ndarray:
        """This axis's factor of c."""
        return (self._phases(self._offsets[is_flipped])[:, 0] / self._reduction[:, :1]).T.ravel()

    def with_data(self, is_flipped: bool) -> AxisSums:
        """For X."""
        return self._weighted(self._phases(self._offsets[is_flipped]) * self._reduction.conj()[..., None])

    def with_image(self, is_flipped: bool) -> AxisSums:
        """For F."""
        return self._weighted(self._phases(self._offsets[False] - self._offsets[is_flipped]))


def variances_if_separable(joint: Joint, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray] | None:
    """O and R per data mode, if `SeparableConditioning` serves."""
    assumed, box = joint.assumed, joint.assumed.box
    if not isinstance(assumed.sums, SeparableSums) or assumed.size != 1 or len(snapshots.channels) != 1:
        return None
    if max(joint.box.shape) > _MOST_LINE_CELLS:
        return None
    index, zero = fourier.indices(box), np.zeros(1)
    window = functools.reduce(
        np.multiply,
        (np.sinc(np.arange(n // 2 + 1) / n)[np.abs(i)] for i, n in zip(index, box.shape, strict=True)),
    )
    own = assumed.sums.falloffs[0](*fourier.wavenumbers(box, index)) * window**2 / box.volume
    rest = assumed.sums.between(index, zero, zero, None).ravel()
    if assumed.noise is not None:
        rest = rest + assumed.noise.ravel()
    finite = (own + rest)[int(joint.flat[0]) :]
    is_resolved = finite.min(initial=np.inf) > _WIDEST_RANGE * finite.max(initial=0.0)
    return (own, rest) if is_resolved else None


class SeparableConditioning:
    def __init__(self, joint: Joint, own: np.ndarray, rest: np.ndarray) -> None:
        self._joint, self._images, self._rest = joint, joint.assumed.images, rest
        self._ratios = tuple(n // m for n, m in zip(joint.box.shape, joint.assumed.box.shape, strict=True))
        self._needed = self._images.needed_offsets(self._ratios)
        require_memory(64 * len(own) * math.prod(self._needed), f"a table for {joint.box}", "use fewer cells")
        is_flat = np.arange(len(own)) < joint.flat[0]
        self._precision = 1 / np.where(is_flat, np.inf, own + rest)
        self._share = np.where(is_flat, 1.0, own * self._precision)

        whitening, nothing = np.sqrt(self._precision)[:, None, None], np.zeros((len(own), 1, 1))
        self.weights = Weights(nothing, nothing, whitening, nothing, nothing, nothing, ~is_flat[:, None])
        self.flat_rows, self.blur = 1.0 * joint.flat[:, None], nothing[..., 0]
        self.sizes = np.sqrt(rest.mean(keepdims=True))
        self.nbytes = 5 * own.nbytes

    @functools.cached_property
    def _gaussians(self) -> Gaussians:
        assumed = self._joint.assumed
        falloffs = assumed.model.falloffs_in(assumed.box.ndim) or ()
        return Gaussians(falloffs[0], assumed.box.spacings, self._ratios)

    @functools.cached_property
    def _axes(self) -> list[_Axis]:
        return [_Axis(self._gaussians, self._joint, axis, needed) for axis, needed in enumerate(self._needed)]

    def _by_offset(self, by_axis: np.ndarray) -> np.ndarray:
        """[*each axis's points] to [offset, mode]."""
        ndim = by_axis.ndim
        split = by_axis.reshape(
            [
                n
                for needed, points in zip(self._needed, by_axis.shape, strict=True)
                for n in (needed, points // needed)
            ]
        )
        return split.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)).reshape(-1, len(self._share))

    def _aliases(self, axes: list[AxisSums]) -> np.ndarray:
        return self._by_offset(self._gaussians.aliases(axes)) / self._joint.box.volume

    def _c_and_x(self, flips: Flips) -> tuple[np.ndarray, np.ndarray]:
        pairs = list(zip(self._axes, flips, strict=True))
        shown = functools.reduce(np.multiply.outer, [axis.shown(flip) for axis, flip in pairs])
        return self._by_offset(shown), self._aliases([axis.with_data(flip) for axis, flip in pairs])

    def gain(self, times: np.ndarray, flips: Flips | None = None) -> np.ndarray:
        if math.prod(self._ratios) == 1:
            noise = self._joint.assumed.noise
            gain = 1 - self._precision[None] * (0.0 if noise is None else noise.ravel())
        else:
            shown, aliases = self._c_and_x(flips or (False,) * len(self._ratios))
            gain = self._share * shown + self._precision * aliases
        return np.repeat(gain[None, ..., None, None], len(times), axis=0)

    def error_spectra(self, times: np.ndarray) -> Iterator[np.ndarray]:
        for spectrum in self._on_own_cells() if math.prod(self._ratios) == 1 else self._on_finer_cells():
            yield np.broadcast_to(spectrum[..., None], (len(times), *spectrum.shape, 1))

    def _on_own_cells(self) -> list[np.ndarray]:
        """Only the noise N is left: N (1 − N/K)."""
        noise = self._joint.assumed.noise
        variance = 0.0 if noise is None else noise.ravel()
        return [(variance * (1 - variance * self._precision))[None]] * self._images.count

    def _on_finer_cells(self) -> Iterator[np.ndarray]:
        shown, aliases = self._c_and_x((False,) * len(self._ratios))
        gain = self._share * shown + self._precision * aliases
        own_error = self._share * (self._rest * shown - aliases)
        for flips, _ in self._images.reflections():
            shown_there, aliases_there = self._c_and_x(flips) if any(flips) else (shown, aliases)
            prior = self._aliases(
                [axis.with_image(flip) for axis, flip in zip(self._axes, flips, strict=True)]
            )
            yield prior + own_error * shown_there.conj() - gain * aliases_there.conj()
