"""The labels of a result: those of its data, on its own cells and at its own times."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.warning import warn
from ..cf.links import relinked
from ..contents import Contents
from ..fields import Field
from ..variables import Variable, compression, for_std, lasting, without_storage
from .affine_transforms import has_transform
from .cell_sizes import on_new_cells
from .finer_cells import Refinement
from .forecast_times import time_coordinates, time_renames, unlimited_dims


def member_name(field: Field) -> str:
    """What to call a result's axis of samples."""
    names = itertools.chain(("member", "sample"), (f"sample_{n}" for n in itertools.count(1)))
    taken = field.contents.names
    return next(name for name in names if name not in taken)


def _fitting(field: Field, batch: Collection[Any], is_std: bool) -> Contents:
    """The coordinates and other variables that go along into a result with only this `batch`."""
    given, space = field.contents, set(field.structure.space)
    kept = replace(given, variables={name: given.variables[name] for name in field.carried})
    gone = set(field.structure.batch) - set(batch)
    dropped = [name for name, old in kept.every.items() if gone & set(old.dims)]
    if is_std:  # flags and areas have no error bars
        dropped += [name for name, old in kept.variables.items() if space & set(old.dims)]
    elif lost := [*field.left_out, *(name for name in dropped if name in kept.variables)]:
        warn(f"these variables do not fit the result, and are left out: {', '.join(map(str, lost))}")
    return kept.without(*dropped)


def _without_fill(new: dict[Any, Variable]) -> dict[Any, Variable]:
    """CF allows a coordinate no fill value."""
    for coord in new.values():
        coord.encoding = {"_FillValue": None} if coord.dtype.kind == "f" else {}
    return new


def _on_cells(field: Field, given: Contents, refinement: Refinement, is_placed: bool) -> Contents:
    """`given` on the result's cells. What cannot be put there is dropped."""
    every = field.contents.every
    positions = field.structure.coordinates(refinement.shape, refinement.are_points, is_placed)
    for name, position in _without_fill(positions).items():
        position.encoding |= compression(every[name].encoding) if name in every else {}
    changed = [name for name, old in given.every.items() if refinement.changes(old)]
    new = positions | refinement.refined(
        [name for name in changed if name not in positions], every, given.coords
    )
    result = given.mapped(lambda name, old: new.get(name, None if name in changed else old))
    result.coords |= {name: position for name, position in positions.items() if name not in result.every}
    return result


class Wrapping:
    """Labels for the results of a field, and of the other fields in its data.

    Parameters
    ----------
    shape
        The result's cells, a multiple of the data's.
    times
        Their labels, with no axis or one. Without them, the data's own time stays.
    batch
        Those dimensions of the data's batch that the result has; by default all.
    is_std
        Whether the result holds standard deviations alone, beside which flags and areas have no place.
    counts_from_data
        Whether `times` that are numbers count from the data's own time.
    keeps_attributes
        If not, the result needs positions even where a transform places its cells.

    Attributes
    ----------
    labels : Contents
        All of the result but its fields.
    renames : dict
        How the data's own time makes way.
    """

    def __init__(
        self,
        field: Field,
        shape: Sequence[int],
        times: np.ndarray | None,
        *,
        batch: Sequence[Any] | None = None,
        is_std: bool = False,
        counts_from_data: bool = True,
        keeps_attributes: bool = True,
    ) -> None:
        given, batch = field.contents, field.batch if batch is None else batch
        self.refinement = Refinement(field.axes, shape, field.wanted.are_points)
        is_placed = keeps_attributes and has_transform([given, *given.every.values()])
        labels = _on_cells(field, _fitting(field, batch, is_std), self.refinement, is_placed)
        labels.attrs = on_new_cells(labels.attrs, self.refinement)
        if self.refinement.is_finer:  # the cell areas in other files are those of the coarse cells
            labels.attrs.pop("external_variables", None)

        renames = time_renames({*labels.names, *batch, *field.structure.space}, times)
        self.renames = renames or {}
        external = str(labels.attrs.get("external_variables", "")).split()
        self._before = set(given.every)
        self._after = {*self.renamed(labels.every), *field.estimated, *external}
        self.labels = labels.mapped(lambda _, old: self._true(old)).renamed(self.renames, self.renames)
        if renames is not None and times is not None:
            self.labels.coords |= _without_fill(time_coordinates(self.labels.coords, times, counts_from_data))

    def _true(self, variable: Variable) -> Variable:
        """With attributes that hold on the result's cells, and name only variables that it has."""
        attrs = on_new_cells(variable.attrs, self.refinement, variable.dims)
        attrs, encoding = (
            relinked(each, self._before, self._after, self.renames) for each in (attrs, variable.encoding)
        )
        return replace(variable, attrs=attrs, encoding=encoding)

    def variable(self, array: Variable, dims: Sequence[Any], values: Any, is_std: bool = False) -> Variable:
        """A result for one of the data's arrays. Few of its attributes apply to a standard deviation."""
        attrs = for_std(array.attrs) if is_std else lasting(array.attrs)
        described = self._true(Variable(array.dims, values, attrs, without_storage(array.encoding)))
        return replace(described, dims=tuple(dims))

    def renamed(self, dims: Iterable[Any]) -> tuple[Any, ...]:
        """The result's names for the data's dimensions or variables."""
        return tuple(self.renames.get(dim, dim) for dim in dims)

    def arranged(self, field: Field, result: Any, batch: Sequence[Any]) -> dict[Any, Any]:
        """A plain result, (..., *batch, components, *cells), laid out as each of the field's arrays is."""
        structure, cells = field.structure, (slice(None),) * len(field.axes)
        result = structure.cells_as_given(result)
        if structure.component is None:
            plain_dims = [*batch, *structure.space]
            parts = [result[(..., index, *cells)] for index in range(len(field.arrays))]
        else:
            plain_dims, order = [*batch, structure.component, *structure.space], structure.order
            parts = [result if order == sorted(order) else result[(..., np.argsort(order), *cells)]]
        found = {}
        for (name, array), values in zip(field.arrays.items(), parts, strict=True):
            leading = values.ndim - len(plain_dims)
            given = (leading + plain_dims.index(dim) for dim in array.dims if dim in plain_dims)
            values = values.transpose([*range(leading), *given])
            found[name] = values if (count := self.refinement.parts(array)) == 1 else values / count
        return found

    def with_fields(self, variables: dict[Any, Variable]) -> Contents:
        result = replace(self.labels, variables=self.labels.variables | variables)
        unlimited = unlimited_dims(self.labels.encoding, result.dims, self.renames)
        return replace(result, encoding={"unlimited_dims": unlimited} if unlimited else {})
