"""Conditioning on one snapshot of independent components that only drift and diffuse, axis by axis.

Per data mode, let O be its own variance, R that of its aliases and the noise, and K = O + R. At sub-cell
offset l, the own mode shows as c_l times its datum, and the aliases have the covariance X_l with the datum
and F between two offsets. Then

    gain_l = (O c_l + X_l) / K
    Cov(error_l, error_m) = F + (O/K) (R c_l c̄_m − c_l X̄_m − X_l c̄_m) − X_l X̄_m / K

O enters only as the share O/K, so nothing cancels however large it is.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._linear.covariance.axis_sums import AxisSums, Passage
from .._linear.covariance.gaussians import Gaussians
from .._linear.covariance.separable import SeparableSums, alias_covariances
from .._linear.engine import fourier
from .._linear.engine.blocks import diagonal, from_diagonal
from .._linear.engine.falloff import Falloff
from .._linear.engine.images import Flips
from .._linear.engine.table import Table, outer_product
from .._runtime.memory import require_memory
from ._joint import Joint
from ._separable_axis import SeparableAxis
from ._snapshots import Snapshots
from ._weights import Inversion

_WIDEST_RANGE = 1e-30  # of the variances; smaller ones drown in the round-off of the largest
_MOST_LINE_CELLS = 2**15  # of the fine box along an axis; each takes a number per Gaussian


def _overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Re(one × conj other)."""
    return one.real * other.real + one.imag * other.imag


class _Component:
    """Its arrays run over the modes from 0 to Nyquist along each axis. The others are their mirror images."""

    def __init__(
        self, joint: Joint, sums: SeparableSums, falloff: Falloff, noise: float, is_flat: bool
    ) -> None:
        self._boxes, self._transport, self._falloff = (joint.assumed.box, joint.box), sums.transport, falloff
        self._noise, box = noise, joint.assumed.box
        self._ratios = tuple(n // m for n, m in zip(joint.box.shape, box.shape, strict=True))
        fractions = [np.arange(n // 2 + 1) / n for n in box.shape]
        k = [2 * math.pi * a / spacing for a, spacing in zip(fractions, box.spacings, strict=True)]
        with np.errstate(over="ignore"):
            own = falloff(*np.ix_(*k)) * outer_product([np.sinc(a) ** 2 for a in fractions]) / box.volume
        self.rest = alias_covariances(falloff, box, fractions) + noise
        total = own + self.rest

        # A mean that the prior leaves open, or holds to be zero, is taken from the data as it is.
        self.is_constrained = not is_flat and total.flat[0] == 0
        judged = total.ravel()[int(is_flat or self.is_constrained) :]
        self.is_resolved = judged.min(initial=np.inf) > _WIDEST_RANGE * judged.max(initial=0.0)
        if is_flat or self.is_constrained:
            own.flat[0], total.flat[0] = 0, np.inf
        self.precision = 1 / total if self.is_resolved else 0 * self.rest
        self._share = np.where(np.isinf(total), 1.0, own * self.precision)
        self._last_sums: tuple[object, list[AxisSums]] = None, []

    @functools.cached_property
    def _gaussians(self) -> Gaussians:
        return Gaussians(self._falloff, self._boxes[0].spacings, self._ratios)

    def _passages(self, later: float, earlier: float) -> list[Passage]:
        return [Passage.of(self._transport, axis, later, earlier) for axis in range(len(self._ratios))]

    def _sums(self, axes: list[SeparableAxis], passages: list[Passage]) -> list[AxisSums]:
        """Along each axis, at its fine modes. The mean and its error bars share them."""
        key, (last_key, sums) = (passages, [axis.is_even for axis in axes]), self._last_sums
        if key != last_key:
            fine = self._boxes[1]
            sums = [
                self._gaussians.along(i, fine.spacings[i], axis.modes / fine.shape[i], passages[i])
                for i, axis in enumerate(axes)
            ]
            self._last_sums = key, sums
        return sums

    def by_mode(self, values: np.ndarray) -> np.ndarray:
        """In the order of a table."""
        return values[np.ix_(*map(np.abs, fourier.axis_indices(self._boxes[0].shape)))].ravel()

    def _is_unchanged(self, time: float) -> bool:
        """Whether the target is the data, but for their noise."""
        return math.prod(self._ratios) == 1 and (not time or self._transport.is_still)

    def gain(self, axes: list[SeparableAxis], time: float) -> np.ndarray:
        """Over the axes' fine modes, less the factors that the table's axes supply."""
        data_modes, passages = [axis.data_modes for axis in axes], self._passages(time, 0.0)
        if self._is_unchanged(time):
            return (1 - self._noise * self.precision)[np.ix_(*data_modes)]
        by_fine_mode = list(map(SeparableAxis.by_fine_mode, axes, self._sums(axes, passages)))
        values = self._gaussians.aliases(by_fine_mode, self._boxes[0].volume)
        values *= self.precision[np.ix_(*data_modes)]
        share = self._share[np.ix_(*(axis.data_modes[axis.is_own] for axis in axes))]
        own_gain = outer_product(list(map(SeparableAxis.own_gain, axes, passages)))
        values[np.ix_(*(axis.is_own for axis in axes))] += share * own_gain
        return values

    def error_spectra(
        self, axes: list[SeparableAxis], time: float, reflections: Sequence[Flips]
    ) -> Iterator[np.ndarray]:
        """For each, the error's covariance between the offsets and the mirrored ones, as [offset, mode]."""
        if self._is_unchanged(time):
            variance = self._noise * (1 - self._noise * self.by_mode(self.precision))
            yield from [variance[None]] * len(reflections)
            return
        passages = self._passages(time, 0.0)
        with_data, with_itself = self._sums(axes, passages), self._sums(axes, self._passages(time, time))
        # Arrays are [offset, data mode] along one axis after the other, and broadcast over the offsets.
        modes = fourier.table_shape(self._boxes[0].shape)

        def split(by_axis: np.ndarray) -> np.ndarray:
            return by_axis.reshape(
                [n for size, count in zip(by_axis.shape, modes, strict=True) for n in (size // count, count)]
            )

        def summed(along: Iterable[AxisSums]) -> np.ndarray:
            return split(self._gaussians.aliases(list(along), self._boxes[0].volume))

        share, precision, rest = (
            split(self.by_mode(some).reshape(modes)) for some in (self._share, self.precision, self.rest)
        )

        def c_x_and_f(flips: Flips) -> tuple[np.ndarray, ...]:
            shown = split(outer_product(list(map(SeparableAxis.shown, axes, passages, flips))))
            aliases = summed(map(SeparableAxis.with_data, axes, with_data, flips))
            return shown, aliases, summed(map(SeparableAxis.with_image, axes, with_itself, flips))

        def by_offset(spectrum: np.ndarray) -> np.ndarray:
            offsets_first = (*range(0, spectrum.ndim, 2), *range(1, spectrum.ndim, 2))
            return spectrum.transpose(offsets_first).reshape(-1, math.prod(modes))

        unreflected, *others = reflections
        shown, aliases, prior = c_x_and_f(unreflected)
        of_own = rest * _overlap(shown, shown) - 2 * _overlap(shown, aliases)
        yield by_offset(prior + share * of_own - precision * _overlap(aliases, aliases))
        gain, own_error = share * shown + precision * aliases, share * (rest * shown - aliases)
        for shown_there, aliases_there, prior in map(c_x_and_f, others):
            yield by_offset(prior + own_error * shown_there.conj() - gain * aliases_there.conj())


class SeparableConditioning:
    def __init__(self, joint: Joint, sums: SeparableSums, components: list[_Component]) -> None:
        self._joint, self._sums, self._components = joint, sums, components
        self._ratios = tuple(n // m for n, m in zip(joint.box.shape, joint.assumed.box.shape, strict=True))
        self.flat_rows = np.diag(1.0 * joint.flat)
        self.sizes = np.sqrt([component.rest.mean() for component in components])

        precision = np.stack([component.by_mode(component.precision) for component in components], axis=-1)
        whitening = from_diagonal(np.sqrt(precision))
        nothing, constraints = np.zeros((2, *whitening.shape))
        constraints[0] = np.diag([1.0 * component.is_constrained for component in components])
        self.weights = Inversion(
            nothing, nothing, whitening, constraints, constraints, nothing, precision > 0
        )
        self.blur = diagonal(nothing)

    def _since_data(self, times: np.ndarray) -> list[float]:
        lags = times - self._joint.origin
        self._sums.check_times(lags)
        return (lags * (not self._sums.transport.is_still)).tolist()

    def _axes_for(self, lags: list[float]) -> list[SeparableAxis]:
        boxes, velocities = (self._joint.assumed.box, self._joint.box), self._sums.transport.velocities
        return [
            SeparableAxis(*boxes, axis, not (velocity and any(lags)))
            for axis, velocity in enumerate(velocities)
        ]

    def gain(self, times: np.ndarray) -> Table:
        size, lags = len(self._components), self._since_data(times)
        axes = self._axes_for(lags)
        shape, is_even = [len(axis.modes) for axis in axes], [axis.is_even for axis in axes]
        values = np.zeros((len(lags), *shape, size, size), float if all(is_even) else complex)
        for lag, of_time in zip(lags, values, strict=True):
            for c, component in enumerate(self._components):
                of_time[..., c, c] = component.gain(axes, lag)
        table_axes = tuple(axis.table_axis(math.prod(shape[i + 1 :])) for i, axis in enumerate(axes))
        return Table(values.reshape(len(lags), math.prod(shape), size, size), table_axes)

    def variances(self, times: np.ndarray) -> np.ndarray:
        images, lags = self._joint.assumed.images, self._since_data(times)
        axes, reflections = self._axes_for(lags), [flips for flips, _ in images.reflections()]
        needed = tuple(axis.needed for axis in axes)
        shape = (len(lags), math.prod(needed), len(self.blur), len(self._components))
        require_memory(
            16 * (math.prod(shape) + 8 * math.prod(shape[1:])),
            f"a table for {self._joint.box}",
            "use fewer cells",
        )
        each = {
            (t, c): component.error_spectra(axes, lag, reflections)
            for t, lag in enumerate(lags)
            for c, component in enumerate(self._components)
        }

        def spectra() -> Iterator[np.ndarray]:
            for flips in reflections:
                spectrum = np.empty(shape, complex if any(flips) else float)
                for (t, c), some in each.items():
                    spectrum[t, :, :, c] = next(some)
                yield spectrum

        return images.cell_variances(spectra(), self._ratios, needed)


def separable_conditioning(joint: Joint, snapshots: Snapshots) -> SeparableConditioning | None:
    """If the channels are one whole snapshot, at the prior's own time."""
    assumed, sums = joint.assumed, joint.sums
    if not isinstance(sums, SeparableSums) or max(joint.box.shape) > _MOST_LINE_CELLS:
        return None
    snapshot, component = np.divmod(snapshots.channels, assumed.size)
    if component.tolist() != list(range(assumed.size)) or np.ndim(assumed.noise_variance) > 1:
        return None
    if not sums.transport.is_still and (snapshots.times[snapshot] != joint.origin).any():
        return None
    noises = np.broadcast_to(assumed.noise_variance, assumed.size) / assumed.box.size
    components = [
        _Component(joint, sums, *own) for own in zip(sums.falloffs, noises, joint.flat, strict=True)
    ]
    is_resolved = all(component.is_resolved for component in components)
    return SeparableConditioning(joint, sums, components) if is_resolved else None
