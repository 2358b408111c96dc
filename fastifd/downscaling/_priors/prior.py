"""All that `downscale` learns from a batch, and its file format."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._labels.variables import folded
from ..._runtime.archives import Archive, Entries
from ..._runtime.cache import recall
from ..._runtime.immutable import Immutable
from ...fitting._result import describe
from ...grid import Grid
from ...priors import Matern
from .._estimates.estimator import Estimator
from .._estimates.guides import Guides
from .._maps.coarse_and_fine import Ratios
from .._maps.regridding import Cells, Placement, result_cells
from .._maps.sources import Source
from .._spectra.grain import Grain

_ARCHIVE = Archive("fastifd.DownscalingPrior", 2, "a prior", "DownscalingPrior.save")
_AXIS_ENTRIES = ("label", "edges", "has_position", "is_longitude", "doubt")  # the file's names for `Cells`
_GRAIN_ENTRIES = ("grain", "streaks", "is_rounding")
_SAME_STEP = 1e-3  # coordinates in float32 give steps that differ by less
_SPELLINGS = {"kelvin": "k", "degk": "k", "celsius": "c", "degc": "c", "°c": "c", "metre": "m", "meter": "m"}


def _same_unit(one: str, other: str) -> bool:
    """A unit that is not stated may be any."""

    def plain(unit: str) -> str:
        word = "".join(
            folded(unit).replace("_", " ").replace("degrees", "deg").replace("degree", "deg").split()
        )
        return _SPELLINGS.get(word.replace("degcelsius", "degc").removesuffix("s"), word)

    return not (one and other) or plain(one) == plain(other)


class GuideMaps(NamedTuple):
    """The guides, and those that the examples became."""

    names: tuple[str, ...]
    maps: np.ndarray  # [guide, *fine cells]
    cells: tuple[Cells, ...]
    slopes: np.ndarray  # that the batch had on them
    explained: np.ndarray  # the share of its squared curvature, by each in turn


@dataclass(frozen=True, eq=False)
class VariablePrior(Immutable):
    """The prior of one variable. `stderr` has the parameters that were fitted."""

    matern: Matern
    stderr: dict[str, Any]
    grain: Grain | None  # None if it comes from format 1
    persistence: float  # the correlation of two members' detail, or NaN
    units: str
    steps: tuple[float, ...]
    step_units: tuple[str, ...]
    guide_maps: GuideMaps | None

    def check(self, data: Source, grid: Grid) -> None:
        """Refuse data with other cells or units."""
        step_units = ["degrees" if axis.angle else axis.units for axis in data.axes]
        is_same = len(self.steps) == grid.ndim and np.allclose(self.steps, grid.spacings, _SAME_STEP, 0)
        if not is_same or not all(map(_same_unit, self.step_units, step_units)):
            ours, theirs = (
                " by ".join(f"{step:.6g} {unit}".strip() for step, unit in zip(*each, strict=True))
                for each in ((self.steps, self.step_units), (grid.spacings, step_units))
            )
            raise ValueError(
                f"the prior is for a cell size of {ours}, and the data's is {theirs}; fit a new one"
            )
        if not _same_unit(self.units, data.units):
            raise ValueError(
                f"the prior is for data in the unit {self.units!r}, and these are in {data.units!r}; "
                "convert them, or fit a new one"
            )

    def _guides(self, data: Source, grid: Grid, ratios: Ratios) -> Guides | None:
        if self.guide_maps is None:
            return None
        given, wanted = self.guide_maps.cells, result_cells(data.axes, ratios)
        for own, other in zip(given, wanted, strict=True):
            spans = [cells.edges[-1] - cells.edges[0] for cells in (own, other)]
            if own.has_position != other.has_position or not (own.has_position or math.isclose(*spans)):
                raise ValueError(
                    f"the prior's guides span {own}, and cannot be placed on data that span {other}; "
                    "both need coordinates, or else neither and the same cells"
                )
        place = Placement(given, wanted, "the prior's guide")
        return Guides(
            np.array([place(each) for each in self.guide_maps.maps]), self.guide_maps.slopes, grid, ratios
        )

    def estimator(self, data: Source, grid: Grid, ratios: Ratios, noise_variance: float) -> Estimator:
        """It is kept for the next data on these cells, with what it has worked out for their gaps."""

        def build() -> Estimator:
            guides = self._guides(data, grid, ratios)
            return Estimator(self.matern, bool(self.stderr), grid, ratios, noise_variance, guides, self.grain)

        places = tuple((axis.read_as, axis.edges.tobytes()) for axis in data.axes)
        return recall(self, (grid, ratios, noise_variance, places), build)

    def describe(self) -> list[str]:
        lines = describe({name: getattr(self.matern, name) for name in self.stderr}, self.stderr)
        if not lines:
            lines = ["nothing is fitted, as no field varies"]
        elif held := [name for name in ("smoothness", "length") if name not in self.stderr]:
            lines.append(f"too few cells to fit the {' and '.join(held)}: {self.matern}")
        if self.grain and self.grain.variance:
            cause = ", from their rounding" * self.grain.is_rounding
            lines.append(f"the data have a grain of {math.sqrt(self.grain.variance):.2g}{cause}")
        if not math.isnan(self.persistence):
            lines.append(f"the detail of two fields correlates by {self.persistence:.2f}")
        return lines

    def describe_guides(self) -> list[str]:
        shares: dict[str, float] = {}
        for name, share in (
            zip(self.guide_maps.names, self.guide_maps.explained, strict=True) if self.guide_maps else ()
        ):
            shares[name] = shares.get(name, 0.0) + max(0.0, share)
        verbs = ("explain" if name == "their patterns" else "explains" for name in shares)
        return [
            f"{name} {verb} {share:.0%} of the data's curvature"
            for (name, share), verb in zip(shares.items(), verbs, strict=True)
        ]


class DownscalingPrior:
    """All that `downscale` has fitted, with its guides and examples. It is a result's `prior`.

    Given to `downscale` again, it serves any data with the same cell size and unit that its guides cover.

    Parameters
    ----------
    variables
        Not for users: a prior comes from `downscale` or from `load`.

    Examples
    --------
    >>> maps = np.random.default_rng(0).normal(size=(3, 40)).cumsum(axis=1)
    >>> series = ifd.downscale(maps, 4, dims=1)
    >>> np.allclose(ifd.downscale(maps[2], 4, prior=series.prior).mean, series.mean[2])
    True
    """

    def __init__(self, variables: Mapping[str, VariablePrior]) -> None:
        self._variables = dict(variables)

    def __repr__(self) -> str:
        lines = []
        for name, prior in self._variables.items():
            steps = "x".join(f"{step:.6g}" for step in prior.steps)
            lines.append(f"DownscalingPrior{f' of {name}' * bool(name)}, for cells of {steps}")
            lines += [f"  {line}" for line in (*prior.describe(), *prior.describe_guides())]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior as a NumPy .npz file, whole or not at all. Every later release can load it.

        Parameters
        ----------
        path : str or path
            It is used as given, and an existing file is replaced.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ifd.downscale([1.0, 3.0, 2.0], 4).prior.save(f"{folder}/prior.npz")
        """
        entries = {"variables": json.dumps(list(self._variables))}
        for number, prior in enumerate(self._variables.values()):
            entries |= {f"{number}.{key}": value for key, value in _entries(prior).items()}
        _ARCHIVE.save(path, entries)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "DownscalingPrior":
        """Read and check a prior that `save` wrote. Nothing in the file is run.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ifd.downscale([1.0, 3.0, 2.0], 4).prior.save(f"{folder}/prior.npz")
        ...     prior = ifd.DownscalingPrior.load(f"{folder}/prior.npz")
        """
        with _ARCHIVE.loading(path) as (entries, version):
            variables = {}
            for number, name in enumerate(json.loads(str(entries["variables"]))):
                start = f"{number}."
                own = {
                    key.removeprefix(start): each for key, each in entries.items() if key.startswith(start)
                }
                variables[str(name)] = _learnt(own, version)
            return cls(variables)


def prior_of_variable(prior: DownscalingPrior, name: str, is_alone: bool) -> VariablePrior:
    """A prior of one variable serves a lone variable of any name."""
    variables = prior._variables  # noqa: SLF001
    if is_alone and len(variables) == 1:
        return next(iter(variables.values()))
    if name not in variables:
        listing = ", ".join(map(repr, variables))
        raise ValueError(f"the prior has nothing on {name!r}, only on {listing}; choose those variables")
    return variables[name]


def _entries(prior: VariablePrior) -> dict[str, Any]:
    entries = {name: getattr(prior.matern, name) for name in ("smoothness", "length", "variance")}
    entries |= {f"stderr_{name}": value for name, value in prior.stderr.items()}
    entries |= {name: getattr(prior, name) for name in ("persistence", "units", "steps", "step_units")}
    entries |= zip(_GRAIN_ENTRIES, prior.grain or Grain(math.nan), strict=True)
    if guide_maps := prior.guide_maps:
        entries |= {name: getattr(guide_maps, name) for name in ("names", "maps", "slopes", "explained")}
        for axis, cells in enumerate(guide_maps.cells):
            entries |= {f"{name}_{axis}": value for name, value in zip(_AXIS_ENTRIES, cells, strict=True)}
    return entries


def _cells(entries: Entries, axis: int) -> Cells:
    label, edges, has_position, is_longitude, shift = (entries[f"{name}_{axis}"] for name in _AXIS_ENTRIES)
    edges = np.array(edges, float, ndmin=1)
    return Cells(str(label), edges, bool(has_position), bool(is_longitude), float(shift))


def _guide_maps(entries: Entries, ndim: int) -> GuideMaps:
    cells = tuple(_cells(entries, axis) for axis in range(ndim))
    maps, slopes, explained = (entries[name].astype(float) for name in ("maps", "slopes", "explained"))
    names = tuple(map(str, entries["names"].ravel()))
    shape = (len(names), *(each.edges.size - 1 for each in cells))
    if maps.shape != shape or not maps.size or not slopes.shape == explained.shape == shape[:1]:
        raise ValueError(f"its guides have the shape {maps.shape}, and should have {shape}")
    is_rising = all(np.isfinite(each.edges).all() and (np.diff(each.edges) > 0).all() for each in cells)
    if np.isinf(maps).any() or not np.isfinite(slopes).all() or not is_rising:
        raise ValueError("its guides are damaged")
    return GuideMaps(names, maps, cells, slopes, explained)


def _grain(entries: Entries) -> Grain | None:
    variance, streaks, is_rounding = (float(entries[name]) for name in _GRAIN_ENTRIES)
    if math.isnan(variance):
        return None
    if not 0 <= streaks <= variance < math.inf:
        raise ValueError("its grain is damaged")
    return Grain(variance, streaks, bool(is_rounding))


def _learnt(entries: Entries, version: int) -> VariablePrior:
    steps = tuple(checks.positive(step, "its cell size") for step in entries["steps"].ravel())
    matern = Matern(**{name: entries[name].tolist() for name in ("smoothness", "length", "variance")})
    step_units, persistence = tuple(map(str, entries["step_units"].ravel())), float(entries["persistence"])
    if not len(steps) == len(step_units) == np.size(matern.length) or persistence < 0 or persistence > 1:
        raise ValueError("its cell sizes, lengths or persistence are damaged")
    fitted = [name for name in ("variance", "smoothness", "length") if f"stderr_{name}" in entries]
    stderr = {name: entries[f"stderr_{name}"].astype(float).tolist() for name in fitted}
    guide_maps = _guide_maps(entries, len(steps)) if "maps" in entries else None
    grain, units = _grain(entries) if version > 1 else None, str(entries["units"])
    return VariablePrior(matern, stderr, grain, persistence, units, steps, step_units, guide_maps)
