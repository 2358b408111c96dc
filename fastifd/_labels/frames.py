"""Plain values of an xarray object, and the labels to put back on what is computed from them."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.extras import require
from .blocks import Describe
from .cells import Axis
from .clock import Clock
from .structure import Structure
from .variables import for_std, lasting, on_new_cells, time_renames


def _describe(structure: Structure, places: list[tuple[Any, str]], index: tuple[int, ...]) -> str:
    dims, where = places[index[len(structure.batch)] if len(places) > 1 else 0]
    return structure.describe(index, dims) + where


@dataclass(frozen=True, eq=False)
class Frame:
    """One batch of fields out of an xarray object.

    Attributes
    ----------
    values
        NumPy or Dask, (*batch, [times], components, *cells), with rising axes and NaN where missing.
    times
        The snapshots' times as plain numbers, with no axis or one, or None if there is no history.
    clock
        Turns further times, which may be dates, into such numbers.
    """

    values: Any
    structure: Structure
    arrays: tuple[Any, ...]  # the DataArray, or one for each component
    others: Any  # a Dataset of the coordinates, and of the variables that are no fields
    is_dataset: bool
    components: tuple[str, ...] = ()
    are_points: bool = False
    times: np.ndarray | None = None
    clock: Clock = Clock()  # noqa: RUF009 (it is immutable)

    @property
    def name(self) -> Any:
        return self.arrays[0].name

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.structure.axes

    @property
    def batch(self) -> tuple[Any, ...]:
        """The dimensions of the batch, without that of the snapshots."""
        has_snapshots = self.times is not None and self.times.ndim
        return self.structure.batch[:-1] if has_snapshots else self.structure.batch

    def describer(self) -> Describe:
        """Puts an index of `values` in terms of the array given. It holds no data, so tasks may carry it."""
        places = [(array.dims, f" in {array.name}" * self.is_dataset) for array in self.arrays]
        return functools.partial(_describe, self.structure, places)

    def check_out(self, out: Any) -> None:
        """Refuse an `out` that the labelled result could not be a view of."""
        if out is not None and (self.is_dataset or not self.structure.is_plain):
            space = ", ".join(map(str, self.structure.space))
            raise ValueError(
                f"out needs a DataArray with dimensions (..., component, {space}), rising axes and "
                f"components in the order {self.components}; leave it out"
            )

    def wrap(self, result: Any, times: Any = None, *, members: bool = False, is_std: bool = False) -> Any:
        """Label a plain result as the data were. A Dask array stays lazy.

        Parameters
        ----------
        result : array
            ([times], [members], [*batch], components, *cells), on the data's cells or any multiple.
        times : array, optional
            The labels of the times, with no axis or one. Without them, the data's own time stays.
        members : bool
            Whether there is an axis of samples. It is called `member`, or `sample` if that is taken.
        is_std : bool
            Whether these are standard deviations, to which few of the data's attributes apply.
        """
        xarray, structure = require("xarray", "io"), self.structure
        times = None if times is None else np.asarray(times)
        leading = ["time"] * (times is not None and times.ndim) + [self._member_name()] * members
        shape = result.shape[-len(self.axes) :]
        result, batch = self._present_batch(result, len(leading))
        others = self._others_along([*batch, structure.component, *structure.space], shape)

        renames = time_renames({*others.dims, *others.variables, *batch}, times)
        new = renames or {}
        others = others.rename(
            {old: name for old, name in new.items() if old in {*others.dims, *others.variables}}
        )
        if renames is not None:
            others = others.assign_coords(time=(("time",) * np.ndim(times), times))

        variables = {}
        present = [dim for dim in (*batch, structure.component, *structure.space) if dim is not None]
        for array, values in zip(self.arrays, self._by_array(structure.cells_as_given(result)), strict=True):
            attrs = for_std(array.attrs) if is_std else lasting(array.attrs)
            encoding = {key: array.encoding[key] for key in array.encoding.keys() & {"grid_mapping"}}
            variable = xarray.Variable([*leading, *(new.get(d, d) for d in present)], values, attrs, encoding)
            given = [new.get(dim, dim) for dim in array.dims if dim in present]
            variables[array.name] = variable.transpose(*leading, *given)
        return self._assemble(variables, others)

    def wrap_scalars(self, result: Any, name: str) -> Any:
        """Label one number for each member of the batch. A Dataset of several fields keeps their names."""
        xarray = require("xarray", "io")
        coords = self.others.coords.to_dataset()
        coords = coords.drop_dims([dim for dim in coords.dims if dim not in self.batch])
        labelled = xarray.DataArray(np.asarray(result), coords.coords, self.batch, name)
        return labelled.to_dataset(name=self.name) if self.is_dataset and len(self.arrays) == 1 else labelled

    def _member_name(self) -> str:
        taken = {*self.structure.sizes, *self.others.dims, *self.others.variables}
        names = itertools.chain(("member", "sample"), (f"sample_{n}" for n in itertools.count(1)))
        return next(name for name in names if name not in taken)

    def _present_batch(self, result: Any, leading: int) -> tuple[Any, list[Any]]:
        """`result` without the axes that only broadcast against the batch, and the dimensions left."""
        came = result.shape[leading : -len(self.axes) - 1]
        whole = self.structure.batch_shape[: len(self.batch)]
        if not came:
            return result, []
        if len(came) != len(whole) or any(n not in (1, size) for n, size in zip(came, whole, strict=True)):
            raise ValueError(f"a result of shape {result.shape} does not fit the data's batch, {whole}")
        is_kept = [n == size for n, size in zip(came, whole, strict=True)]
        key = (slice(None),) * leading + tuple(slice(None) if keep else 0 for keep in is_kept)
        return result if all(is_kept) else result[key], list(itertools.compress(self.batch, is_kept))

    def _by_array(self, result: Any) -> list[Any]:
        """The part of `result` that belongs to each of the arrays given."""
        cells, order = (slice(None),) * len(self.axes), self.structure.order
        if self.structure.component is None:
            return [result[(..., index, *cells)] for index in range(len(self.arrays))]
        return [result if order == sorted(order) else result[(..., np.argsort(order), *cells)]]

    def _others_along(self, dims: Sequence[Any], shape: tuple[int, ...]) -> Any:
        """The coordinates and other variables that hold for a result along `dims` with `shape` cells."""
        structure, others = self.structure, self.others
        is_finer = shape != structure.shape
        positions = structure.coordinates(shape, self.are_points)
        gone = (set(structure.sizes) - set(dims)) | set(structure.space if is_finer else ())
        outdated = [
            name for name, old in others.variables.items() if name in positions or gone & set(old.dims)
        ]
        others = others.drop_vars(outdated).copy()
        others.encoding = {}  # that of the file, such as its unlimited dimensions
        for name, new in positions.items():
            if name in self.others.data_vars:
                others[name] = (new.dims, new.values, new.attrs)
            else:
                others.coords[name] = (new.dims, new.values, new.attrs)
        if is_finer:
            for variable in others.variables.values():
                variable.attrs = on_new_cells(variable.attrs)
        if structure.component is not None and structure.component not in others.coords:
            others.coords[structure.component] = list(self.components)
        return others

    def _assemble(self, variables: dict[Any, Any], others: Any) -> Any:
        if self.is_dataset:
            return others.assign(variables)
        variable = variables[self.name]
        labelled = require("xarray", "io").DataArray(variable, others.coords, attrs=variable.attrs)
        labelled.name, labelled.encoding = self.name, variable.encoding
        return labelled


def join(results: Sequence[Any]) -> Any:
    """What the frames of one object have wrapped, as one object again."""
    if len(results) == 1:
        return results[0]
    # Each has the labels of the whole, so nothing needs comparing. Only a variable that lacks the
    # data's time can differ, and an axis of times beats a single one.
    results = sorted(results, key=lambda result: "time" not in result.dims)
    return require("xarray", "io").merge(results, compat="override", join="exact", combine_attrs="override")
