"""`downscale`, and its result."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, TypedDict, TypeVar, Unpack, cast, overload

import numpy as np

from .. import _labels
from .._inputs import checks
from .._linear.engine.sampling import MOST_MEMBERS
from .._runtime.compiling import announce_compiling
from .._runtime.progress import Progress
from ._maps.sources import Input, finer_maps, join, unwrapped
from ._priors.prior import DownscalingPrior
from ._runs.batches import Batches
from ._runs.flags_and_classes import Carried
from ._runs.picture import picture
from ._runs.plan import Options, VariablePlan, grid_and_ratios, make_plan

if TYPE_CHECKING:
    from .._labels.array_types import Labelled, Plain

Fields = TypeVar("Fields")
Factor = int | Sequence[int] | Mapping[Any, int]
Boundary = str | Sequence[str] | Mapping[Any, str] | None


class _Keywords(TypedDict, total=False):
    dims: Any
    guides: Any
    examples: Any
    prior: DownscalingPrior | str | os.PathLike[str] | None
    boundary: Boundary
    noise_variance: float
    minimum: float | None
    maximum: float | None
    weights: Literal["area"] | None
    fill: bool
    threads: int | None
    progress: Progress


class Downscaled(Generic[Fields]):
    """Fields on finer cells. `downscale` makes it, and printing it shows what was chosen.

    Attributes
    ----------
    mean, std
        The expected fields and their standard deviations, of the same kind as the data.
    prior : DownscalingPrior
        All that was fitted, to save or to give to `downscale` again.

    Examples
    --------
    >>> ifd.downscale(np.full((3, 4), 290.0), 2).scheme.grid
    Grid((3, 4), length=(3.0, 4.0), boundary=('open', 'open'))
    """

    mean: Fields
    std: Fields
    prior: DownscalingPrior

    def __init__(self, batches: list[Input], options: Options, guides: Any, examples: Any) -> None:
        self._parts: list[tuple[Input, VariablePlan, Batches]] = []
        self._threads, means, stds = options.threads, [], []
        maps = (
            finer_maps(guides, batches[0].source, "guides"),
            finer_maps(examples, batches[0].source, "examples"),
        )
        for data in batches:
            plan = make_plan(data.source, len(batches) == 1, options, *maps)
            self._parts.append((data, plan, blocks := Batches(data.values, plan, options)))
            is_single = math.prod(data.source.batch) == 1 and not _labels.is_lazy(data.values)
            mean, std = blocks.map(
                functools.partial(plan.refiner.estimate, progress=is_single and options.progress), 2
            )
            means.append(data.wrap(mean))
            stds.append(data.wrap(std, is_std=True))
        self.mean, self.std = join(means), join(stds)
        by_name = {data.source.name: plan.prior for data, plan, _ in self._parts}
        self.prior = options.prior or DownscalingPrior(by_name)

    @property
    def scheme(self) -> Any:
        """An `IFD` with the grid and the fitted Matérn prior, or for several variables a dict of them.

        It takes any grain for noise, and knows no guides, bounds or weights. Its std is that of a prior
        that is the same everywhere. The result's own std is that one times each field's local roughness.
        """
        schemes = {data.name: plan.scheme for data, plan, _ in self._parts}
        return schemes if len(schemes) > 1 else next(iter(schemes.values()))

    def __repr__(self) -> str:
        lines = []
        for data, plan, _ in self._parts:
            coarse, fine = (
                "x".join(map(str, grid.shape)) for grid in (plan.refiner.estimator.grid, plan.refiner.fine)
            )
            lines.append(f"Downscaled {data.source.name}".rstrip() + f": {coarse} to {fine} cells")
            lines += [f"  {line}" for line in plan.describe()]
        return "\n".join(lines)

    def sample(self, members: int = 20, seed: int = 0) -> Fields:
        """Random fine fields that agree with the data, each as rough as the real one is expected to be.

        Within one sample, the detail of a batch's fields is as alike as the data suggest.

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
        count = checks.integer(members, "members", 0, MOST_MEMBERS)
        seed = checks.seed(seed)
        samples = []
        for number, (data, plan, blocks) in enumerate(self._parts):
            draw = functools.partial(plan.refiner.sample, count=count, seed=seed + (number << 64))
            samples.append(data.wrap(blocks.map(draw, count), members=True))
        return join(samples)

    def plot(self) -> Any:
        """A Matplotlib figure of the first field: the data, the mean, its error bars and one sample.

        Examples
        --------
        >>> len(ifd.downscale(np.array([1.0, 3.0, 2.0]), 4).plot().axes)
        1
        """
        data, plan, _ = self._parts[0]
        if not math.prod(data.source.batch):
            raise ValueError("there is nothing to plot: the batch is empty")
        return picture(plan, data.source, data.is_map, self._threads)


@overload
def downscale(data: Plain, factor: Factor, **keywords: Unpack[_Keywords]) -> Downscaled[np.ndarray]: ...
@overload
def downscale(data: Labelled, factor: Factor, **keywords: Unpack[_Keywords]) -> Downscaled[Labelled]: ...
def downscale(
    data: Any,
    factor: Factor,
    *,
    dims: Any = None,
    guides: Any = None,
    examples: Any = None,
    prior: DownscalingPrior | str | os.PathLike[str] | None = None,
    boundary: Boundary = None,
    noise_variance: float = 0.0,
    minimum: float | None = None,
    maximum: float | None = None,
    weights: Literal["area"] | None = None,
    fill: bool = False,
    threads: int | None = None,
    progress: Progress = None,
) -> Downscaled[Any]:
    """Estimate fields on finer cells from their cell averages, with error bars and samples.

    It fits a Matérn prior with an unknown mean, and applies its Wiener filter. Guides and examples lend
    their detail where the data share it. The result averages back to the data, and its error bars
    follow the local roughness.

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
    guides : array_like or DataArray, or a sequence or Dataset of them, optional
        Fine maps of other quantities, such as terrain. Labelled ones must cover the data. Bare ones lie on
        the result's cells or a multiple of them, and are laid out as the data are. They may have gaps.
    examples : the same, optional
        Fine maps of the same quantity, at other times.
    prior : DownscalingPrior or path, optional
        That of an earlier result, with its guides and examples. It takes the place of the fit.
    boundary : str, sequence of str, or dict, optional
        As for `Grid`. By default a longitude that closes the circle is periodic, and all else is open.
    noise_variance : float
        The variance of a datum's error. With noise, the result no longer averages back exactly.
    minimum, maximum : float, optional
        Bounds that the mean and the samples keep, such as 0 for rain. Each cell keeps its average.
    weights : "area", optional
        Conserve averages on the sphere, or by the data's cell areas. By default all fine cells count alike.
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
    options = Options(
        factor, boundary, noise_variance, minimum, maximum, weights, prior, fill, threads, progress
    )
    options = options.checked(has_maps=guides is not None or examples is not None)
    with announce_compiling(progress is not False):
        batches = unwrapped(data, dims)
        if (frame := batches[0].frame) is not None and not frame.is_field:
            return cast("Downscaled[Any]", Carried(frame, grid_and_ratios(frame.axes, options)[1]))
        return Downscaled(batches, options, guides, examples)
