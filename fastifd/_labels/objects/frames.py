"""Plain values of an xarray object, and its labels put back on what is computed from them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._inputs.solids import in_solids
from ..._runtime.extras import require
from ..._version import __version__
from ..contents import Contents
from ..coordinates.dates import Clock
from ..fields import Field
from ..results.wrapping import Wrapping, member_name
from ..variables import Variable, with_history
from .conversion import to_array, to_dataset


@dataclass(frozen=True, eq=False)
class Frame(Field):
    """A field of an xarray object.

    Attributes
    ----------
    values
        NumPy or Dask, (*batch, [times], components, *cells), with rising axes and NaN where missing.
    indexed
        xarray's own coordinates of the data, with their indexes.
    times
        The snapshots' times as plain numbers, with no axis or one, or None if there is no history.
    clock
        Turns further times, which may be dates, into such numbers.
    """

    values: Any
    indexed: Any
    is_dataset: bool
    times: np.ndarray | None = None
    clock: Clock = Clock()  # noqa: RUF009 (it is immutable)

    @property
    def batch(self) -> tuple[Any, ...]:
        """The dimensions of the batch, without that of the snapshots."""
        has_snapshots = self.times is not None and self.times.ndim
        return self.structure.batch[:-1] if has_snapshots else self.structure.batch

    def check_out(self, out: Any) -> None:
        """Refuse an `out` that the labelled result could not be a view of."""
        if out is not None and np.shape(out)[-len(self.axes) :] != self.shape and self.is_total:
            raise ValueError("out cannot be used for totals per cell on finer cells; leave it out")
        if out is not None and (self.is_dataset or not self.structure.is_plain):
            space = ", ".join(map(str, self.structure.space))
            raise ValueError(
                f"out needs a DataArray with dimensions (..., component, {space}), rising axes and "
                f"components in the order {self.wanted.components}; leave it out"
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
        times = None if times is None else np.asarray(times)
        leading = ["time"] * (times is not None and times.ndim) + [member_name(self)] * members
        shape = result.shape[-len(self.axes) :]
        result, batch = self._present_batch(in_solids(result, self.wanted.solid, np.nan), len(leading))
        wrapping = Wrapping(
            self, shape, times, batch=batch, is_std=is_std, counts_from_data=self.times is None
        )
        variables = {}
        for name, values in wrapping.arranged(self, result, batch).items():
            array = self.arrays[name]
            dims = wrapping.renamed(
                dim for dim in array.dims if dim in batch or dim not in self.structure.batch
            )
            variables[name] = wrapping.variable(array, (*leading, *dims), values, is_std)
        if (component := self.structure.component) is not None:
            names = Variable((component,), np.array(self.wanted.components))
            wrapping.labels.coords.setdefault(component, names)
        return self._as_given(wrapping, variables)

    def carry(self, shape: Sequence[int]) -> Any:
        """The result on `shape` cells, if the data hold no field."""
        return self._as_given(Wrapping(self, shape, None), {})

    def wrap_derived(self, result: Any, name: str) -> Any:
        """Label another quantity, (*batch) or (*batch, *cells), with the data's coordinates alone."""
        dims = self.batch
        if np.ndim(result) > len(dims):
            result, dims = self.structure.cells_as_given(result), (*dims, *self.structure.space)
        coords = {name: one for name, one in self.contents.coords.items() if set(one.dims) <= set(dims)}
        contents = Contents({name: Variable(dims, np.array(result))}, coords)
        labelled = to_array(contents, self.indexed, {})
        return labelled.transpose(*(dim for dim in self.variable.dims if dim in dims))

    def undated(self) -> "Frame":
        """Without any scalar time."""
        time = self.contents.coords.get("time")
        return self if time is None or time.dims else replace(self, contents=self.contents.without("time"))

    def _present_batch(self, result: Any, leading: int) -> tuple[Any, list[Any]]:
        """`result` without the axes that only broadcast against the batch, and the dimensions left."""
        came = result.shape[leading : -len(self.axes) - 1]
        whole = self.batch_shape[: len(self.batch)]
        if not came:
            return result, []
        if len(came) != len(whole) or any(n not in (1, size) for n, size in zip(came, whole, strict=True)):
            raise ValueError(f"a result of shape {result.shape} does not fit the data's batch, {whole}")
        is_kept = [n == size for n, size in zip(came, whole, strict=True)]
        key = (slice(None),) * leading + tuple(slice(None) if keep else 0 for keep in is_kept)
        return result if all(is_kept) else result[key], list(itertools.compress(self.batch, is_kept))

    def _as_given(self, wrapping: Wrapping, variables: dict[Any, Variable]) -> Any:
        result = wrapping.with_fields(variables)
        if not self.is_dataset:
            return to_array(result, self.indexed, wrapping.renames)
        if "history" in result.attrs:  # with no date, so that equal calls give identical results
            cells = "x".join(map(str, wrapping.refinement.shape))
            result.attrs = with_history(result.attrs, f"fastifd {__version__}: estimated on {cells} cells")
        return to_dataset(result, self.indexed, wrapping.renames)


def only(frames: Sequence[Frame], rule: str) -> Frame:
    """The one frame of data that may hold no more, as `rule` says."""
    if len(frames) > 1:
        raise ValueError(f"{rule}, got {[frame.name for frame in frames]}; pick one")
    return frames[0]


def join(results: Sequence[Any]) -> Any:
    """What the frames of one object have wrapped, as one object again."""
    if len(results) == 1:
        return results[0]
    # Each has the labels of the whole, so nothing needs comparing. Only a variable that lacks the
    # data's time can differ, and an axis of times beats a single one.
    results = sorted(results, key=lambda result: "time" not in result.dims)
    whole = require("xarray", "io").merge(results, compat="override", join="exact", combine_attrs="override")
    whole.encoding = results[0].encoding
    return whole
