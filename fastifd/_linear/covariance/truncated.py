"""Alias sums of any model, cut where the tail falls below a tolerance or the work budget ends."""

import functools
import hashlib
import math
from collections.abc import Iterator

import numpy as np

from ..._runtime.cache import keep, lookup, recall
from ..._runtime.threads import run_ranges
from ...grid import Grid
from ...models import Model
from ..engine.fourier import Axes, table_shape
from .corners import Corners
from .estimate import ErrorEstimate, probe_times
from .sums import AliasSums
from .symmetry import Symmetry
from .tail import Tail
from .terms import alias_terms

LARGEST_BUDGET = 2**28  # terms (data modes × aliases) per time, to meet a tolerance
_ROUND_OFF = 1e-15
_SAFETY = 1.5  # for sampling the tail coarsely, and for the corners
_FIRST_EXTENT = 16  # aliases a side that the error estimate looks at
_LAST_EXTENT = {1: 4**7, 2: 4**6, 3: 4**4}  # by dimension; a sum that has not begun to converge never will
_KEPT_PAIRS = 8  # of times, from one call
_PAIRS_AT_ONCE = 16  # of times; their propagators are in memory together


class CutSums:
    """The aliases below (radius + ½) × the sampling wavenumber along each axis, and the tail as noise."""

    truncation_error = math.inf  # unless it is estimated
    _corners: Corners | None = None

    def __init__(
        self, model: Model, grid: Grid, response: str, radius: int, is_stationary: bool, has_tail: bool = True
    ) -> None:
        self._model, self._grid, self._response, self.radius = model, grid, response, radius
        self._is_stationary, self._has_tail = is_stationary, has_tail and response != "cut"

    def refined(self, fine: Grid) -> AliasSums:
        return truncated_sums(self._model, fine, self._response, None, self._radius_on(fine))

    def _radius_on(self, fine: Grid) -> int:
        """The radius that reaches as far on a finer grid."""
        ratio = min(n // m for n, m in zip(fine.shape, self._grid.shape, strict=True))
        return -(-self.radius // ratio)

    def reaching(self, times: np.ndarray) -> AliasSums:
        return self

    @functools.cached_property
    def _tail(self) -> Tail:
        return Tail(self._model, self._grid, self._response, self.radius, self._corners)

    def between(self, index: Axes, later: np.ndarray, earlier: np.ndarray, threads: int | None) -> np.ndarray:
        if self._is_stationary:
            later, earlier = later - earlier, np.zeros_like(later)
        pairs, which = np.unique(np.c_[later, earlier], axis=0, return_inverse=True)
        return self._of_pairs(index, pairs, threads).take(which.ravel(), axis=0)

    def _of_pairs(self, index: Axes, pairs: np.ndarray, threads: int | None) -> np.ndarray:
        size = len(self._model.components)
        sums = np.zeros((len(pairs), len(index[0]), size, size), complex)
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            some = slice(first, first + _PAIRS_AT_ONCE)
            self._add(index, pairs[some, 0], pairs[some, 1], sums[some], threads)
            if self._has_tail:
                self._tail.add(index, pairs[some, 0], pairs[some, 1], sums[some])
        if not np.isfinite(sums).all():
            raise ValueError(
                "the alias sum overflows: a mode grows past float64, as diffusion does when it is run "
                "backward; use times nearer to 0"
            )
        return sums if sums.imag.any() else sums.real

    def _add(
        self, index: Axes, later: np.ndarray, earlier: np.ndarray, out: np.ndarray, threads: int | None
    ) -> None:
        side, modes = 2 * self.radius + 1, len(index[0])
        aliases = side**self._grid.ndim
        # A piece is `depth` aliases of `width` modes. Pieces stay in cache, and depend on neither the
        # threads nor the times, so the bits do not.
        piece = max(1024, 2**15 // out.shape[-1])
        width = max(1, min(-(-modes // 8), max(piece // aliases, 128)))
        depth = max(1, piece // width)

        def task(some: range, start: int, stop: int) -> None:
            own = [i[start:stop] for i in index]
            partial = np.zeros_like(out[:, start:stop], order="C")
            for first in range(0, len(some), depth):
                places = np.unravel_index(np.array(some[first : first + depth]), (side,) * self._grid.ndim)
                steps = [place - self.radius for place in places]
                if self._corners is not None:
                    is_kept = self._corners.keeps(steps)
                    if not is_kept.any():
                        continue
                    steps = [step[is_kept] for step in steps]
                terms = alias_terms(self._model, self._grid, self._response, own, steps, float(side))
                if self._corners is not None:
                    self._corners.trim(own, steps, terms.weights)
                terms.add(later, earlier, partial, own_prior=False)
            out[:, start:stop] += partial

        per_task = 4 * depth  # short enough for Ctrl-C
        for first in range(0, aliases, per_task):
            run_ranges(
                functools.partial(task, range(aliases)[first : first + per_task]), modes, width, threads
            )


class _Cuts:
    """The radii at which a grid's sums may be cut, with their errors."""

    def __init__(self, model: Model, grid: Grid, response: str, tolerance: float | None, least: int) -> None:
        self.model, self.grid, self.response, self.tolerance = model, grid, response, tolerance
        modes = math.prod(table_shape(grid.shape))
        budget = min(max(2**20, 128 * modes), 2**25) if tolerance is None else LARGEST_BUDGET
        self._least, self._most = least, max(least, ((budget / modes) ** (1 / grid.ndim) - 1) / 2)
        self._times = probe_times(model, grid)

    def candidates(self, extent: int = _FIRST_EXTENT) -> Iterator[tuple[ErrorEstimate, int]]:
        """The affordable radii in rising order, and again under each wider look at the tail."""
        while True:
            estimate = ErrorEstimate(self.model, self.grid, self.response, extent, self._times)
            radii = estimate.radii[estimate.radii >= self._least]
            if estimate.converges and len(radii):
                affordable = radii[: max(1, np.searchsorted(radii, self._most, "right"))]
                yield from ((estimate, int(radius)) for radius in affordable)
                if radii[-1] >= self._most:
                    return
            elif not estimate.converges and extent >= _LAST_EXTENT[self.grid.ndim]:
                raise ValueError(
                    f"the spectrum is not summable: with response={self.response!r} the data would have "
                    "infinite variance, at the start or as the prior evolves; it must fall faster with the "
                    "wavenumber"
                )
            extent *= 4

    def out_of_reach(self, reached: float, when: str = "") -> ValueError:
        return ValueError(
            f"tolerance={self.tolerance:g} is out of reach on {self.grid}{when}: {LARGEST_BUDGET:.1e} terms "
            f"reach {reached:.2g}; ask for more than that, or use a smoother prior"
        )


def _amplification(t: float, error: float, allowed: float) -> ValueError:
    harm = "overflows" if math.isinf(error) else f"is off by {error:.1g}, where {allowed:.1g} is allowed"
    return ValueError(
        f"the alias sum {harm} at t = {t:g}: the dynamics amplify small scales, as diffusion does when it "
        "is run backward; use a time nearer to 0, count the times from the earliest snapshot, or use a "
        "smoother prior"
    )


class TruncatedSums(CutSums):
    """Cut sums that know their error. The cut is the same for all times of one call."""

    def __init__(self, cuts: _Cuts, estimate: ErrorEstimate, radius: int, truncation_error: float) -> None:
        is_stationary = cuts.model.is_stationary_on(cuts.grid)
        super().__init__(
            cuts.model, cuts.grid, cuts.response, radius, is_stationary, truncation_error > _ROUND_OFF
        )
        self._cuts, self._estimate, self.truncation_error = cuts, estimate, truncation_error
        self._longer: dict[int, TruncatedSums] = {}  # by radius
        if cuts.grid.ndim > 1 and cuts.response == "average" and cuts.model.is_regular_in(cuts.grid.ndim):
            is_dropped = estimate.negligible_corners(radius)
            self._corners = Corners(is_dropped, cuts.grid.shape) if is_dropped.any() else None

    def refined(self, fine: Grid) -> AliasSums:
        return recall(self, fine, functools.partial(super().refined, fine))

    @functools.cached_property
    def _symmetry(self) -> Symmetry:
        return Symmetry(self._model, self._grid)

    def _of_pairs(self, index: Axes, pairs: np.ndarray, threads: int | None) -> np.ndarray:
        """Only for the modes that differ. The last few are kept, as error bars need those of their mean."""
        folding = self._symmetry.fold(index)
        modes = hashlib.sha256(np.array(folding.distinct).data).digest()
        keys = [(modes, later, earlier) for later, earlier in pairs.tolist()]
        sums = [lookup(self, key) for key in keys]
        if new := [pair for pair, known in enumerate(sums) if known is None]:
            for pair, some in zip(new, super()._of_pairs(folding.distinct, pairs[new], threads), strict=True):
                sums[pair] = some
            for pair in new[-_KEPT_PAIRS:]:
                keep(self, keys[pair], sums[pair].copy())
        size = len(self._model.components)
        return folding.unfold(np.array(sums).reshape(len(keys), len(folding.distinct[0]), size, size))

    def reaching(self, times: np.ndarray) -> AliasSums:
        if self._is_stationary or not len(times):
            return self
        extremes = {float(times.min()), float(times.max())} - {0.0}
        extended = (recall(self, t, functools.partial(self._extended_for, t)) for t in extremes)
        return max(extended, key=lambda sums: sums.radius, default=self)

    def _extended_for(self, t: float) -> "TruncatedSums":
        """The first cut came from a few probe times. A forcing, for one, can outgrow it."""
        cuts, radius = self._cuts, self.radius
        allowed = cuts.tolerance or max(10 * self.truncation_error, 1e3 * _ROUND_OFF)
        error = self._estimate.error(radius, t)
        if error <= allowed:
            return self
        for estimate, longer in cuts.candidates(self._estimate.extent):
            if longer > radius and math.isfinite(error) and _SAFETY * error > allowed:
                radius, error = longer, estimate.error(longer, t)
                best = estimate
            elif longer > radius:
                break
        if math.isinf(error) or (t < 0 and error > allowed):
            raise _amplification(t, error, allowed)
        if cuts.tolerance and error > allowed:
            raise cuts.out_of_reach(error, f" at t = {t:g}")
        if radius == self.radius:
            return self
        return self._longer.setdefault(radius, TruncatedSums(cuts, best, radius, max(error, allowed)))


def truncated_sums(
    model: Model, grid: Grid, response: str, tolerance: float | None, least: int = 1
) -> TruncatedSums:
    """The shortest sums that meet the tolerance. Without one, those that reach round-off or the budget."""
    cuts = _Cuts(model, grid, response, tolerance, least)
    for estimate, radius in cuts.candidates():
        error = max(_SAFETY * estimate.error(radius), _ROUND_OFF)
        if error <= (tolerance or _ROUND_OFF):
            break
    if tolerance is not None and error > tolerance:
        raise cuts.out_of_reach(error)
    return TruncatedSums(cuts, estimate, radius, error)
