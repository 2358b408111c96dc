"""Gaussian conditioning on a history, one data mode at a time, in square-root form.

The channels of a data mode are B z, with z a vector of unit normals: first the mode's own amplitudes,
then the eigenvectors of all the rest (aliases, forcing and noise). A target is t z plus an independent
remainder. Its estimate is G d, for the gain G = t B⁺, so its error variance is

    |t − G B|² + |G blur|² + the remainder's

That holds for whatever G round-off has left, which keeps the error bars honest.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .._linear.dynamics.evolution import flow_of
from .._linear.engine import fourier
from .._linear.engine.blocks import EIGENVALUE_ERROR, adjoint, eigenpairs, product
from .._linear.engine.images import Flips, offset_numbers
from .._linear.engine.table import Table
from .._runtime.memory import require_memory
from ._joint import Joint, noise_among, stacked
from ._snapshots import Snapshots
from ._weights import Inversion, Undetermined, invert, invert_with_flat

MOST_WORK = 2e11  # modes × channels³; minutes on one core
_PHASE_ERROR = 4e-16  # relative: the roundings of a frequency, a time and their product
_PIECE_NUMBERS = 2**22  # in the targets of the times that go through together


class Conditioned(Protocol):
    """The history's effect on the values on a box."""

    weights: Inversion
    flat_rows: np.ndarray  # of mode 0, as `invert_with_flat` gives them
    blur: np.ndarray  # [mode, channel]
    sizes: np.ndarray  # [channel]: of a typical mode

    def gain(self, times: np.ndarray) -> Table:
        """From the channels to the mean."""

    def variances(self, times: np.ndarray) -> np.ndarray:
        """Of the error, as `Images.cell_variances` gives them."""


def check_work(modes: int, channels: int, what: str, advice: str) -> None:
    require_memory(160 * modes * channels**2, what, advice)
    if modes * channels**3 > MOST_WORK:
        raise ValueError(
            f"{what} would take too long: modes × (times × components)³ is {modes * channels**3:.1e}, and "
            f"the limit is {MOST_WORK:.0e}; {advice}"
        )


def time_pieces(joint: Joint, snapshots: Snapshots, times: np.ndarray) -> list[np.ndarray]:
    per_time = joint.box.size * joint.assumed.size**2 * (len(snapshots.times) + 1)
    return np.array_split(times, max(1, min(len(times), len(times) * per_time // _PIECE_NUMBERS)))


class Conditioning:
    """Every covariance comes from the sums of `joint.box`, so they are consistent wherever those were cut."""

    def __init__(self, joint: Joint, snapshots: Snapshots) -> None:
        self._joint, self._snapshots, self._assumed = joint, snapshots, joint.assumed
        self._nesting = nesting = fourier.Nesting(joint.assumed.box, joint.box, joint.assumed.response)
        count = len(snapshots.times)
        total = count * joint.assumed.size
        check_work(nesting.shape[0], total, f"a history of {count} snapshots", "use fewer snapshots")
        require_memory(
            64 * math.prod(nesting.shape) * total**2, f"this history on {joint.box}", "use fewer cells"
        )
        self._reduction, self._root = nesting.reduction(), joint.root(nesting.flat)

        motion = joint.motion(nesting.flat, snapshots.times)
        self._factors = self._by_channel(product((motion, self._root)))
        seen = self._factors * abs(self._reduction)[..., None, None]
        own_motion = self._by_channel(motion)[:, 0] * abs(self._reduction[:, :1, None])
        self._decompose(seen[:, 0], own_motion, self._rest_of_channels(seen[:, 1:]))

    def _by_channel(self, blocks: np.ndarray) -> np.ndarray:
        """[snapshot, fine mode, C, C] to [data mode, fine mode, channel, C]."""
        rows = stacked(blocks)[:, self._snapshots.channels]
        return rows.reshape(*self._nesting.shape, *rows.shape[1:])

    def _rest_of_channels(self, aliases: np.ndarray) -> np.ndarray:
        """The covariance of all but the own mode: the fine grid's aliases, its other modes, and the noise."""
        channels = self._snapshots.channels
        fine = self._joint.rest_matrix(self._nesting.flat, self._snapshots.times)
        fine = fine.reshape(*self._nesting.shape, *fine.shape[1:])
        rest = np.einsum("krab,kr->kab", fine, abs(self._reduction) ** 2)[:, channels[:, None], channels]
        rest = rest + np.einsum("krac,krbc->kab", aliases, aliases.conj())
        return rest if self._assumed.noise is None else rest + noise_among(self._assumed.noise, channels)

    def _phase_error(self) -> float:
        """By how many radians the fastest data mode may be off at the snapshots."""
        box, snapshots = self._assumed.box, self._snapshots
        fastest = flow_of(self._assumed.model, fourier.wavenumbers(box, fourier.indices(box))).frequency
        return _PHASE_ERROR * fastest * np.abs(snapshots.times - snapshots.origin).max(initial=0.0)

    def _component_sizes(self, variances: np.ndarray) -> np.ndarray:
        """Each component's root mean square in the data, from the channels' variances per mode."""
        component = self._snapshots.channels % self._assumed.size
        scatter, level = self._snapshots.magnitudes.copy(), np.zeros(self._assumed.size)
        # A wide prior for the spatial mean says little of the data's size, so it is a last resort.
        np.maximum.at(
            scatter, component, np.sqrt(fourier.multiplicity(self._assumed.box)[1:] @ variances[1:])
        )
        np.maximum.at(level, component, np.sqrt(variances[0]))
        sizes = np.where(scatter > 0, scatter, level)
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def _decompose(self, own: np.ndarray, motion: np.ndarray, rest: np.ndarray) -> None:
        """Factor the channels as B = [own | root of the rest], and invert B.

        Three errors blur a channel. The data are rounded relative to their size, in every mode. A row of
        B is rounded relative to its length. The rest is rounded as a covariance, so its root only to half
        the digits.
        """
        phase_error = self._phase_error()
        # Sums over a time lag have their phase errors in the covariance, and all others in its root.
        lag_error = phase_error * self._assumed.model.is_stationary_on(self._assumed.grid)
        scale, inverse, values, vectors = eigenpairs(rest, lag_error)
        roots = np.sqrt(values)[:, None, :]
        self._to_latent = inverse[:, :, None] * vectors / np.where(roots > 0, roots, np.inf)
        self._factor = np.concatenate([own, scale[:, :, None] * vectors * roots], axis=2)

        variances = np.vecdot(self._factor, self._factor).real
        component = self._snapshots.channels % self._assumed.size
        # What cancels in a channel, as the flow does in a balanced state, still leaves its round-off.
        own_variances = np.vecdot(self._root, self._root).real.reshape(*self._nesting.shape, -1)[:, 0]
        uncancelled = np.vecdot(np.abs(motion) ** 2, own_variances[:, None, :])
        sizes = self._component_sizes(np.maximum(variances, uncancelled))
        per_mode = sizes / math.sqrt(self._assumed.box.size)
        self.sizes, of_data = per_mode[component], self._snapshots.precision * per_mode
        of_rows = (EIGENVALUE_ERROR + phase_error) * np.sqrt(variances)
        of_rest = scale * np.sqrt(
            (EIGENVALUE_ERROR + lag_error) * values.max(axis=1, keepdims=True, initial=0.0)
        )
        self.blur = np.hypot(of_data[component], np.hypot(of_rows, of_rest))

        units = np.tile(of_data, (len(own), 1))
        for c in set(component):
            units[:, c] = self.blur[:, component == c].max(axis=1)
        motion = motion.astype(self._factor.dtype)
        self.weights = invert(self._factor, motion, self.blur, units)
        self.flat_rows = np.zeros_like(self.weights.whitening[0])
        if self._joint.flat.any():
            self._flatten_mean(motion[0], units[0], sizes[component])

    def _flatten_mean(self, motion: np.ndarray, units: np.ndarray, sizes: np.ndarray) -> None:
        flat = self._joint.flat
        try:
            of_mean, self.flat_rows = invert_with_flat(
                self._factor[0], motion, self.blur[0], units, flat, sizes
            )
        except Undetermined:
            names = " and ".join(np.array(self._assumed.model.components)[flat])
            raise ValueError(
                f"the mean of {names} has a flat prior, as it is unknown or has no mass, and the data do not "
                f"fix it; give at least one value of {names}"
            ) from None
        for table, entry in zip(self.weights, of_mean, strict=True):
            table[0] = entry

    def _targets(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows t, the gain and the aliases' factors, all as [time, data mode, fine mode, C, :]."""
        nesting, size, snapshots = self._nesting, self._assumed.size, self._snapshots
        motion = self._joint.motion(nesting.flat, times)
        factors = product((motion, self._root)).reshape(len(times), *nesting.shape, size, size)
        phase = (abs(self._reduction[:, 0]) / self._reduction[:, 0])[:, None, None]
        own, own_motion = factors[:, :, 0] * phase, motion.reshape(factors.shape)[:, :, 0] * phase
        factors[:, :, 0] = 0

        rest = self._joint.rest(nesting.flat, times, snapshots.times).transpose(0, 2, 3, 1, 4)
        cross = rest.reshape(*factors.shape[:-1], len(snapshots.times) * size)[..., snapshots.channels]
        cross = (cross + factors @ adjoint(self._factors)) * self._reduction.conj()[..., None, None]
        rows = np.zeros((*cross.shape[:-1], size + cross.shape[-1]), np.result_type(cross, own, self._factor))
        rows[:, :, 0, :, :size] = own
        rows[..., size:] = cross @ self._to_latent[:, None]

        gain = rows @ self.weights.latent[:, None]
        gain[:, :, 0] += own_motion @ self.weights.amplitudes
        return rows, gain, factors

    def _offsets(self, flips: Flips | None = None) -> np.ndarray:
        ratios = self._nesting.ratios
        return offset_numbers(ratios, self._assumed.images.needed_offsets(ratios), flips)

    def gain(self, times: np.ndarray) -> Table:
        # All aliases, even those that walls would supply, and twice while the pieces are joined.
        entries = (
            len(times) * math.prod(self._nesting.shape) * self._assumed.size * len(self._snapshots.channels)
        )
        require_memory(
            32 * entries, f"the table for {len(times)} times", "ask for fewer per call, or fewer cells"
        )
        pieces = time_pieces(self._joint, self._snapshots, times)
        blocks = np.concatenate([self._targets(some)[1] for some in pieces])
        return Table.of(blocks, self._assumed.box.shape, self._nesting.ratios)

    def variances(self, times: np.ndarray) -> np.ndarray:
        return self._assumed.images.cell_variances(self._error_spectra(times), self._nesting.ratios)

    def _error_spectra(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """For each reflection, the error's covariance between the needed offsets and the mirrored ones."""
        nesting, size = self._nesting, self._assumed.size
        rows, gain, aliases = self._targets(times)
        rows, gain = nesting.to_offsets(rows), nesting.to_offsets(gain)
        errors = np.concatenate([rows - gain @ self._factor, gain * self.blur[:, None, :]], axis=-1)
        rest = self._joint.rest_variance(nesting.flat, times).reshape(aliases.shape[:-1])
        rest_by_lag = nesting.to_offsets((rest + np.vecdot(aliases, aliases).real)[..., None])[..., 0]
        here = self._offsets()
        for flips, _ in self._assumed.images.reflections():
            there = self._offsets(flips)
            explained = np.vecdot(rows[:, there, ..., size:], rows[:, here, ..., size:])
            # No mirrored offset lies before its original, so their difference numbers a lag.
            remainder = rest_by_lag[:, there - here].conj() - explained
            if not any(flips):
                remainder = np.maximum(remainder.real, 0.0)
            yield remainder + np.vecdot(errors[:, there], errors[:, here])
