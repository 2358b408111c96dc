"""`downscale`, and its result."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast, overload

import numpy as np

from .. import _labels
from .._engine.sampling import MOST_MEMBERS
from .._inputs import checks
from .._inputs.arrays import nan_for_masks, precision, real_array
from .._labels.blocks import Describe, describe_index
from .._runtime.compiling import announce_compiling
from .._runtime.progress import Progress
from ._batches import Batches
from ._carried import Carried
from ._picture import picture
from ._plan import Options, Plan, checked_options, grid_and_ratios, make_plan
from ._refiner import Refiner

if TYPE_CHECKING:
    from .._labels.kinds import Labelled, Plain

Fields = TypeVar("Fields")
Factor = int | Sequence[int] | Mapping[Any, int]
Boundary = str | Sequence[str] | Mapping[Any, str] | None


class _Source(NamedTuple):
    """One batch of fields, (*batch, *cells), with or without labels."""

    values: Any
    axes: tuple[_labels.Axis, ...]
    place: Describe
    frame: _labels.Frame | None = None

    def member(self, index: tuple[int, ...]) -> np.ndarray:
        return np.asarray(self.values[index], precision(self.values))

    def wrap(self, result: Any, **kind: bool) -> Any:
        if self.frame is None:
            return result
        return self.frame.wrap(result[..., None, *[slice(None)] * len(self.axes)], **kind)


def _bare_source(data: Any, dims: Any) -> _Source:
    values = data if _labels.is_lazy(data) else nan_for_masks(data, "data")
    real_array(np.empty(0, values.dtype), "data")
    if any(map(math.isnan, values.shape)):
        raise ValueError("data has chunks of unknown size; call data.compute_chunk_sizes() first")
    if dims is None and not 1 <= values.ndim <= 3:
        raise ValueError(
            f"data has {values.ndim} axes, and space has 1 to 3; say how many of the last with dims="
        )
    if isinstance(dims, str | tuple | list):
        raise TypeError(f"an array has no named dimensions, so dims must count its last axes, got {dims!r}")
    ndim = values.ndim if dims is None else checks.integer(dims, "dims", 1, min(3, values.ndim))
    numbers = range(values.ndim - ndim, values.ndim)
    axes = (
        _labels.Axis(f"axis {i}", values.shape[i], values.shape[i], np.arange(values.shape[i] + 1.0))
        for i in numbers
    )
    return _Source(values, tuple(axes), describe_index)


def _with_component(describe: Describe, leading: int, index: tuple[int, ...]) -> str:
    return describe((*index[:leading], 0, *index[leading:]))


def _sources(data: Any, dims: Any) -> list[_Source]:
    if not _labels.is_xarray(data):
        return [_bare_source(data, dims)]
    return [
        _Source(
            frame.values[..., 0, *[slice(None)] * len(frame.axes)],
            frame.axes,
            functools.partial(_with_component, frame.describer(), len(frame.batch)),
            frame,
        )
        for frame in _labels.unwrap_scalars(data, dims)
    ]


def _estimate(
    refiner: Refiner, progress: Progress, fields: np.ndarray, _: np.ndarray, threads: int
) -> np.ndarray:
    return refiner.estimate(fields, threads, progress)


class Downscaled(Generic[Fields]):
    """Fields on finer cells. `downscale` makes it, and printing it shows what was chosen.

    Attributes
    ----------
    mean, std
        The expected fields and their standard deviations, of the same kind as the data.
    scheme : IFD
        The grid and the fitted prior. For a Dataset of several variables, a dict of schemes by name.

    Examples
    --------
    >>> ifd.downscale(np.full((3, 4), 290.0), 2).scheme.grid
    Grid((3, 4), length=(3.0, 4.0), boundary=('open', 'open'))
    """

    mean: Fields
    std: Fields
    scheme: Any

    def __init__(self, sources: list[_Source], options: Options) -> None:
        self._parts: list[tuple[_Source, Plan, Batches]] = []
        means, stds = [], []
        for source in sources:
            batch = source.values.shape[: -len(source.axes)]
            plan = make_plan(source.axes, batch, source.member, options, source.place)
            batches = Batches(source.values, plan.refiner, options, source.place)
            is_single = math.prod(batch) == 1 and not _labels.is_lazy(source.values)
            mean, std = batches.map(
                functools.partial(_estimate, plan.refiner, is_single and options.progress), 2
            )
            self._parts.append((source, plan, batches))
            means.append(source.wrap(mean))
            stds.append(source.wrap(std, is_std=True))
        self.mean, self.std = _labels.join(means), _labels.join(stds)
        schemes = {source.frame and source.frame.name: plan.refiner.scheme for source, plan, _ in self._parts}
        self.scheme = schemes if len(schemes) > 1 else next(iter(schemes.values()))

    def __repr__(self) -> str:
        lines = []
        for source, plan, _ in self._parts:
            coarse, fine = (
                "x".join(map(str, grid.shape)) for grid in (plan.refiner.scheme.grid, plan.refiner.fine)
            )
            name = f" {source.frame.name}" if source.frame and source.frame.name else ""
            lines.append(f"Downscaled{name}: {coarse} to {fine} cells\n  edges: {plan.describe_edges()}")
            lines.append("  prior: " + "\n         ".join(plan.describe_prior()))
        return "\n".join(lines)

    def sample(self, members: int = 20, seed: int = 0) -> Fields:
        """Random fine fields that agree with the data, each as rough as the real one is expected to be.

        Parameters
        ----------
        members, seed : int
            How many samples, and which.

        Returns
        -------
        The same kind as the data, shape (members, ..., *fine cells)

        Examples
        --------
        >>> samples = ifd.downscale(np.array([1.0, 3.0, 2.0]), 4).sample(5)
        >>> samples.reshape(5, 3, 4).mean(axis=2)[0].round(6)
        array([1., 3., 2.])
        """
        count, seed = (
            checks.integer(members, "members", 0, MOST_MEMBERS),
            checks.integer(seed, "seed", 0, 2**64 - 1),
        )
        samples = []
        for number, (source, plan, batches) in enumerate(self._parts):
            draw = functools.partial(plan.refiner.sample, count=count, seed=seed + (number << 64))
            samples.append(source.wrap(batches.map(draw, count), members=True))
        return _labels.join(samples)

    def plot(self) -> Any:
        """A Matplotlib figure of the first field: the data, the mean, its error bars and one sample.

        Examples
        --------
        >>> len(ifd.downscale(np.array([1.0, 3.0, 2.0]), 4).plot().axes)
        1
        """
        source, plan, _ = self._parts[0]
        if not source.values.size:
            raise ValueError("there is nothing to plot: the batch is empty")
        field = source.member((0,) * (source.values.ndim - len(source.axes)))
        if source.frame is None:
            return picture(plan, field, "", "", is_map=False, threads=checks.thread_count(None))
        name, units = source.frame.name or "", source.frame.arrays[0].attrs.get("units", "")
        return picture(plan, field, str(name), str(units), is_map=True, threads=checks.thread_count(None))


@overload
def downscale(
    data: Plain,
    factor: Factor,
    *,
    dims: int | None = None,
    boundary: Boundary = None,
    noise_variance: float = 0.0,
    minimum: float | None = None,
    fill: bool = False,
    threads: int | None = None,
    progress: Progress = None,
) -> Downscaled[np.ndarray]: ...
@overload
def downscale(
    data: Labelled,
    factor: Factor,
    *,
    dims: Any = None,
    boundary: Boundary = None,
    noise_variance: float = 0.0,
    minimum: float | None = None,
    fill: bool = False,
    threads: int | None = None,
    progress: Progress = None,
) -> Downscaled[Labelled]: ...
def downscale(
    data: Any,
    factor: Factor,
    *,
    dims: Any = None,
    boundary: Boundary = None,
    noise_variance: float = 0.0,
    minimum: float | None = None,
    fill: bool = False,
    threads: int | None = None,
    progress: Progress = None,
) -> Downscaled[Any]:
    """Estimate fields on finer cells from their cell averages, with error bars and samples.

    It fits a Matérn prior with an unknown mean, and applies its Wiener filter. The result averages back
    to the data, and its error bars follow the local roughness.

    Parameters
    ----------
    data : array_like, shape (..., *cells), or a DataArray, Dataset or Dask array
        NaN and masked entries are missing. Of a Dask array, only a few members are computed, for the fit.
    factor : int, sequence of int, or dict
        How many fine cells go into a coarse one along each axis. Labelled axes are in the order X, Y, Z
        or that of `dims`, or are named in a dict.
    dims : int, or str or sequence of str, optional
        For an array, how many of its last axes are space; by default all. For labelled data their names;
        by default those recognised as space.
    boundary : str, sequence of str, or dict, optional
        As for `Grid`. By default a longitude that closes the circle is periodic, and all else is open.
    noise_variance : float
        The variance of a datum's error. With noise, the result no longer averages back exactly.
    minimum : float, optional
        A bound that the mean and the samples keep, such as 0 for rain. Each cell keeps its average.
    fill : bool
        Whether to estimate the missing cells too. By default they stay missing.
    threads : int, optional
        By default all cores that the process may use.
    progress : bool, optional
        Whether to show bars. By default long runs do, in a terminal or notebook. Unless it is false, a
        call that must first compile says so.

    Returns
    -------
    Downscaled

    Examples
    --------
    >>> rain = np.array([0.0, 0.0, 4.0, 1.0, 0.0])
    >>> result = ifd.downscale(rain, 4, minimum=0)
    >>> print(result.mean.min(), result.mean.reshape(5, 4).mean(axis=1).round(12))
    0.0 [0. 0. 4. 1. 0.]
    """
    options = checked_options(factor, boundary, noise_variance, minimum, fill, threads, progress)
    with announce_compiling(progress is not False):
        sources = _sources(data, dims)
        if (frame := sources[0].frame) is not None and not frame.is_field:
            return cast("Downscaled[Any]", Carried(frame, grid_and_ratios(frame.axes, options)[1]))
        return Downscaled(sources, options)
