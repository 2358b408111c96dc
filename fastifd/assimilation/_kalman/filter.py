"""A Kalman filter for each mode of the data, under a linear model. All members of a batch share its gains."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._assimilation.modes import move_covariances, move_means, subtract_squares

from ..._inputs import checks
from ..._inputs.arrays import check_shape, precision
from ..._linear.covariance.assumptions import Assumptions
from ..._linear.dynamics.evolution import uniform_propagators
from ..._linear.engine import fourier
from ..._linear.engine.blocks import UNDERFLOW, adjoint, diagonal
from ..._linear.engine.images import tile
from ..._runtime.memory import require_memory
from ..._runtime.threads import run_ranges
from ...grid import Grid, refinement
from ...posterior._snapshots import describe_snapshots, flat_means
from .._filter import Sensors
from .._health import NO_DATA, WILD, Cycle, screen
from .aliases import Aliases, Ratios

_BLUR = 1e-14  # of a mode's variance without data: the round-off of subtracting what they explain
_INDEPENDENT = 1e-10  # a flat mean whose trace in a datum is smaller than this is not fixed by it
_LARGEST = 1e100  # of the data, whose squares must stay finite
_NUMBERS_PER_TASK = 2**18


class Belief(NamedTuple):
    """At the time of the last data. The state of a mode is part × C numbers; see `Aliases`."""

    since: float
    means: np.ndarray  # [mode, state, member], less the prior's mean
    covariances: np.ndarray  # [mode, state, state]
    prior: np.ndarray  # [mode, part, C, C]: what those would be without data
    loose: np.ndarray  # [C, :]: the combinations of the spatial means at time 0 that no datum has fixed yet


class _Conditioning:
    """One component after the other, in place. G = P H†, S = H G + N, and v = d − H m."""

    def __init__(self, belief: Belief, aliases: Aliases, blur: np.ndarray) -> None:
        self.belief, (modes, parts), size = belief, aliases.response.shape, aliases.assumed.size
        rows = aliases.response[:, None, :]
        by_part = belief.covariances.reshape(modes, parts, -1)
        self.cross = adjoint((rows @ by_part).reshape(modes, size, -1)).copy()
        self.total = (rows @ self.cross.reshape(modes, parts, -1)).reshape(modes, size, size)
        self.total += 0.0 if aliases.assumed.noise is None else aliases.assumed.noise
        self.blur = blur + _BLUR * np.einsum("kp,kpc->kc", abs(aliases.response) ** 2, diagonal(belief.prior))
        self.expected = (rows @ belief.means.reshape(modes, parts, -1)).reshape(modes, size, -1)

    def fix_mean(self, c: int, trace: np.ndarray, innovations: np.ndarray) -> None:
        """In mode 0, a datum that shows a flat mean says nothing else. That moves by trace[C] times it."""
        gain = np.pad(trace, (0, self.cross.shape[1] - len(trace)))
        cross, total, variance = self.cross[0, :, c].copy(), self.total[0, :, c].copy(), self.total[0, c, c]
        self.belief.means[0] += np.outer(gain, innovations[0, c])
        innovations[0] -= np.outer(trace, innovations[0, c])
        for target, (left, left_cross), (right, right_cross) in (
            (self.belief.covariances[0], (gain, cross), (gain, cross)),
            (self.cross[0], (gain, cross), (trace, total)),
            (self.total[0], (trace, total), (trace, total)),
        ):
            target += np.outer(left, variance * right - right_cross.conj()) - np.outer(left_cross, right)

    def absorb(self, c: int, innovations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The root of the covariance's fall, the whitened innovations, and their variance if it counts."""
        variance = np.maximum(self.total[:, c, c].real, 0.0)
        counted = np.where(variance > self.blur[:, c] + UNDERFLOW, variance, 0.0)
        variance = variance + self.blur[:, c]
        inverse = np.where(variance > UNDERFLOW, variance, np.inf)[:, None] ** -0.5
        root = self.cross[:, :, c] * inverse
        others = self.total[:, :, c] * inverse
        white = innovations[:, c] * inverse
        self.belief.means[...] += root[:, :, None] * white[:, None]
        innovations -= others[:, :, None] * white[:, None]
        self.cross -= root[:, :, None] * others[:, None].conj()
        self.total -= others[:, :, None] * others[:, None].conj()
        return root, white, counted


class KalmanFilter:
    """A `Filter`."""

    takes_coarser_cells = False
    remedy = "the prior and its noise"

    def __init__(self, assumed: Assumptions, aliases: int, threads: int) -> None:
        if assumed.is_open:
            raise ValueError(
                "open edges leave the modes no filter of their own; pass an ensemble, or use walls"
            )
        self.grid, self._assumed, self._threads = assumed.grid, assumed, threads
        self._aliases, size = Aliases(assumed, aliases), assumed.size
        self._copies = fourier.multiplicity(assumed.box)
        self._shares = self._copies[:, None] * assumed.images.share() / assumed.images.count
        start = describe_snapshots(assumed, np.zeros(1), np.arange(size), np.dtype(float), np.zeros(size))
        is_flat, log_densities = flat_means(assumed, start)
        prior, is_flat = self._aliases.prior(is_flat), is_flat & (self._shares[0] > 0)
        self._flat_density = float(np.where(is_flat & np.isfinite(log_densities), log_densities, 0.0).sum())
        modes, parts = prior.shape[:2]
        covariances = np.zeros((modes, parts, size, parts, size), complex)
        np.einsum("kpapb->kpab", covariances)[...] = prior
        means = np.zeros((modes, parts * size, 1), complex)
        self._belief = Belief(
            0.0, means, covariances.reshape(modes, parts * size, -1), prior, np.eye(size)[:, is_flat]
        )
        self.batch: tuple[int, ...] | None = None  # the first data set it

    def describe(self) -> str:
        return "a Kalman filter per mode"

    def ensemble(self) -> None:
        return None

    def parameters(self) -> dict[str, Any]:
        return {}

    def radius(self) -> None:
        return None

    def inflation(self) -> None:
        return None

    def _on_modes(self, kernel: Any, *arrays: np.ndarray) -> None:
        step = _NUMBERS_PER_TASK // max(1, arrays[-1][0].size)
        run_ranges(lambda a, b: kernel(*(each[a:b] for each in arrays)), len(arrays[0]), step, self._threads)

    def _moved(self, t: float, members: int) -> Belief:
        """A copy."""
        old = self._belief
        require_memory(64 * members * old.means[..., 0].size, f"a batch of {members}", "track fewer at once")
        means = np.array(np.broadcast_to(old.means, (*old.means.shape[:2], members)), order="C")
        if t == old.since:
            return old._replace(means=means, covariances=old.covariances.copy())
        moves, noises = self._aliases.step(t, old.since)
        prior = moves @ old.prior @ adjoint(moves) + noises
        new = Belief(t, np.empty_like(means), np.empty_like(old.covariances), prior, old.loose)
        self._on_modes(move_means, moves, means, new.means)
        self._on_modes(move_covariances, moves, noises, old.covariances, new.covariances)
        return new

    def _cells(self, spectra: np.ndarray, ratios: Ratios, t: float) -> np.ndarray:
        """[member, C, *fine cells], from spectra[offset, mode, C, member] less the prior's mean."""
        box, size, members = self._assumed.box, self._assumed.size, spectra.shape[-1]
        tables = spectra.T.swapaxes(2, 3).reshape(members, size, *ratios, *fourier.table_shape(box.shape))
        fields = np.empty((members, size, *np.multiply(box.shape, ratios)))
        fourier.by_offset(fields, box.shape, ratios)[...] = np.fft.irfftn(
            tables, box.shape, range(-box.ndim, 0), "forward"
        )
        inside: Any = (..., *map(slice, np.multiply(self.grid.shape, ratios)))
        fields = fields[inside] * math.sqrt(self._assumed.images.count)
        level = self._assumed.mean_at(np.array([t]))
        return fields if level is None else fields + level.reshape(-1, *[1] * box.ndim)

    def _traces(self, belief: Belief, t: float) -> np.ndarray:
        """[C, :]: how each loose mean shows in the components."""
        if not belief.loose.size:
            return belief.loose
        moves = uniform_propagators(self._assumed.model, self._assumed.box, np.array([t]))[0]
        traces = moves @ belief.loose
        return traces * (np.abs(traces).max(axis=1) > _INDEPENDENT * np.abs(moves).max(axis=1))[:, None]

    def sensors(self, at: Any, observe: Any, noise_variance: Any, origin: np.ndarray | float) -> Sensors:
        if any(each is not None for each in (at, observe, noise_variance)):
            raise ValueError(
                "for sensors or a noise of their own, pass an ensemble: Tracker(scheme, ensemble)"
            )
        return Sensors()

    def batch_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape[: -1 - self.grid.ndim]

    def check(self, data: np.ndarray, sensors: Sensors) -> None:
        state = (self._assumed.size, *self.grid.shape)
        check_shape(data.shape, state, "data")
        if self.batch is not None and data.shape != (*self.batch, *state):
            raise ValueError(
                f"data must have the shape {(*self.batch, *state)} of the earlier ones, got {data.shape}"
            )
        if np.fmax.reduce(np.abs(data), axis=None, initial=0) > np.float64(_LARGEST):
            raise ValueError(f"data must be at most {_LARGEST:g} in size; choose other units")
        is_missing = np.isnan(data.reshape(-1, state[0], self.grid.size))
        if not data.size or (is_missing.any(axis=(0, 2)) != is_missing.all(axis=(0, 2))).any():
            raise ValueError(
                "a Kalman filter per mode can lack only whole components, alike in all members; for other "
                "gaps, pass an ensemble: Tracker(scheme, ensemble)"
            )

    def _screened(
        self, data: np.ndarray, expected: np.ndarray, stds: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """data[member, C, cell], with their forecast in place of those that are absurd."""
        with np.errstate(invalid="ignore"):
            is_suspect = np.abs(data - expected) > WILD * stds[:, None]
        for member, c in zip(*np.nonzero(is_suspect.any(axis=2)), strict=True):
            own = data[member, c]
            forecast = expected[member, c]
            first = (member * len(stds) + c) * self.grid.size

            def name(cell: int, first: int = first) -> str:
                return f"index {tuple(map(int, np.unravel_index(first + cell, shape)))}"

            span = np.array([forecast.min(), forecast.max()])
            data[member, c] = np.where(screen(own, forecast, stds[c : c + 1], span, name), forecast, own)
        return data

    def update(self, data: np.ndarray, t: float, sensors: Sensors) -> Cycle:
        assumed = self._assumed
        grid = self.grid
        shape = data.shape
        rounding = 10 * np.finfo(precision(data)).eps
        values = data.reshape(-1, assumed.size, grid.size).astype(float)
        seen = np.flatnonzero(~np.isnan(values[0, :, 0])).tolist()
        if not len(seen):
            return NO_DATA
        belief, values = self._moved(t, len(values)), np.nan_to_num(values)
        sizes = np.median(np.abs(values), axis=(0, 2))
        steps = _Conditioning(belief, self._aliases, np.square(rounding * sizes) / assumed.box.size)
        expected = self._cells(steps.expected[None], (1,) * grid.ndim, t).reshape(values.shape)
        stds = np.sqrt(self._copies @ (np.maximum(diagonal(steps.total), 0.0) + steps.blur) + UNDERFLOW)
        is_judged = np.isin(range(assumed.size), seen) & ~self._traces(belief, t).any(axis=1)
        misses = self._screened(values, expected, np.where(is_judged, stds, np.inf), shape) - expected
        innovations, roots = assumed.images.spectra(misses).copy(), []
        squares, log_density = np.zeros(len(values)), 0.0
        for c in seen:
            if (trace := (traces := self._traces(belief, t))[c]).any():
                steps.fix_mean(c, traces @ trace / (trace @ trace), innovations)
                log_density -= math.log(trace @ trace * grid.size) / 2
                belief = belief._replace(loose=belief.loose @ np.linalg.svd(trace[None])[2][1:].T)
                log_density += self._flat_density * (not belief.loose.size)
                steps.total[0, c, c] = 0
            root, white, variances = steps.absorb(c, innovations)
            roots.append(root)
            squares += self._copies @ np.square(abs(white))
            log_density -= (
                self._shares[variances > 0, c]
                @ np.log(2 * math.pi * assumed.box.size * variances[variances > 0])
                / 2
            )
        self._on_modes(subtract_squares, np.stack(roots, axis=1), belief.covariances)
        self._belief, self.batch = belief, self.batch_of(shape)
        count, batch = len(seen) * grid.size, self.batch
        return Cycle(
            log_evidence=(log_density - squares / 2).reshape(batch),
            innovation=np.sqrt(np.mean(np.square(misses[:, seen]), axis=(1, 2))).reshape(batch),
            expected=math.sqrt(np.mean(np.square(stds[seen]))),
            misfit=(squares / count).reshape(batch),
            used=count,
        )

    def advance(self, t: float) -> None:
        """The belief stays at the last data, from where any later time is read out."""

    def mean(self, t: float, onto: Grid) -> np.ndarray:
        ratios, belief = refinement(self.grid, onto), self._belief
        fields = self._cells(self._aliases.readout(ratios, t, belief.since).rows @ belief.means, ratios, t)
        return fields.reshape(*(self.batch or ()), *fields.shape[1:])

    def std(self, t: float, onto: Grid) -> np.ndarray:
        ratios, belief = refinement(self.grid, onto), self._belief
        readout = self._aliases.readout(ratios, t, belief.since)
        stds = np.sqrt(self._aliases.cell_variances(readout, ratios, belief.covariances))
        stds[self._traces(belief, t).any(axis=1)] = np.inf
        return tile(stds, np.empty((self._assumed.size, *onto.shape)), onto.ndim)

    def moments(self, t: float, onto: Grid) -> tuple[np.ndarray, np.ndarray]:
        return self.mean(t, onto), self.std(t, onto)

    def entries(self) -> dict[str, Any]:
        batch = {} if self.batch is None else {"batch": np.array(self.batch, int)}
        return self._belief._asdict() | batch | {"aliases": self._aliases.count}

    def restore(self, entries: Mapping[str, np.ndarray]) -> None:
        self.batch = tuple(map(int, entries["batch"])) if "batch" in entries else None
        old, loose = self._belief, entries["loose"].astype(float)
        shapes = {"means": (*old.means.shape[:2], math.prod(self.batch or ()))}
        shapes |= {"covariances": old.covariances.shape, "prior": old.prior.shape}
        for name, shape in (shapes | {"loose": (self._assumed.size, loose.shape[-1])}).items():
            if entries[name].shape != shape or not np.isfinite(entries[name]).all():
                raise ValueError(f"its {name} are not a finite array of shape {shape}")
        means, covariances, prior = (np.ascontiguousarray(entries[name], complex) for name in shapes)
        self._belief = Belief(
            checks.non_negative(entries["since"], "its time"), means, covariances, prior, loose
        )
