"""Take the labels off a DataArray or a Dataset, once, at the door."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..._inputs.units import refuse_units
from ..._runtime.extras import require
from ..cf.fill_values import with_gaps
from ..cf.meanings import named_as_errors, own_errors
from ..contents import Contents
from ..coordinates.dates import Clock
from ..dimensions import snapshots
from ..dimensions.structure import Wanted
from ..fields import names_on_grid, read_field
from ..variables import find_name
from .conversion import from_xarray
from .flow_warnings import refuse_concentrations, warn_of_state_units
from .frames import Frame


def _as_array_or_dataset(data: Any) -> Any:
    xarray = require("xarray", "io")
    if isinstance(data, xarray.Variable):
        return xarray.DataArray(data)
    if not isinstance(data, xarray.DataArray | xarray.Dataset):
        raise TypeError(f"data must be a DataArray or a Dataset, got a {type(data).__name__}")
    return data


def _array(data: Any, name: Any) -> Any:
    return data[name] if hasattr(data, "data_vars") else data


def _choose(contents: Contents, wanted: Wanted) -> list[list[Any]]:
    """The variables of each frame of a Dataset: one for each component, or each one that lies on the grid."""
    names = [name for name, array in contents.variables.items() if array.dtype.kind in "fiubc"]
    found = [find_name(component, names) for component in wanted.components]
    if len(found) > 1 and None not in found:
        return [found]
    if not names or (len(found) > 1 and any(found)):
        expected = f"variables named {', '.join(wanted.components)}" if found[1:] else "a variable of numbers"
        raise ValueError(f"data must have {expected}, but has {[*contents.variables, *contents.extras]}")
    errors = named_as_errors(names) if wanted.components else own_errors(contents.variables)
    return [
        [name] for name in names_on_grid(contents, [name for name in names if name not in errors], wanted)
    ]


def _read(
    data: Any, contents: Contents, names: Sequence[Any], chosen: Sequence[Any], wanted: Wanted, times: Any
) -> Frame:
    """The frame of `names`, which are some of the variables `chosen`. `times` are those of a history."""
    clock, numbers, dim = Clock(), None, None
    if times is not None:
        clock = Clock.starting_with(times)
        numbers = clock.read(times, "times")[0]
        dim = snapshots.labelled_dim(_array(data, names[0]), times, len(numbers)) if numbers.ndim else None
    field = read_field(contents, names, chosen, wanted, is_split=len(names) > 1, snapshots=dim)
    if numbers is not None and numbers.ndim and dim is None:
        dim = snapshots.unlabelled_dim(field.structure, contents.coords, len(numbers))
        structure = dataclasses.replace(field.structure, batch=(*(d for d in field.batch if d != dim), dim))
        field = dataclasses.replace(field, structure=structure)
    if wanted.is_fluid:
        refuse_concentrations(field.arrays)
        warn_of_state_units(field.arrays, field.axes)
    values = []
    for name, array in field.arrays.items():
        refuse_units(array.values, name := "data" if name is None else str(name))
        values.append(with_gaps(array, name))
    return Frame(
        **vars(field),
        values=field.joined(values),
        indexed=data.coords.to_dataset(),
        is_dataset=hasattr(data, "data_vars"),
        times=numbers,
        clock=clock,
    )


def unwrap(data: Any, wanted: Wanted, *, is_history: bool = False, times: Any = None) -> list[Frame]:
    """Match a DataArray or a Dataset against what is wanted.

    Parameters
    ----------
    is_history : bool
        Whether to look for snapshots. They then come last in the batch, and `Frame.times` has their
        times. Otherwise any time dimension is part of the batch.
    times : optional
        Of a history: numbers, durations or dates, or the name of a coordinate. The default is the
        coordinate of the data's time dimension, if there is one. One time makes that dimension a batch.

    Returns
    -------
    list of Frame
        One, unless `data` is a Dataset with several variables that each hold a whole state.
    """
    data = _as_array_or_dataset(data)
    contents, is_dataset = from_xarray(data), hasattr(data, "data_vars")
    timed = [
        (names, snapshots.given_times(_array(data, names[0]), times) if is_history else None)
        for names in (_choose(contents, wanted) if is_dataset else [[data.name]])
    ]
    if any(own is not None for _, own in timed):  # leave out what has no history, such as a land mask
        timed = [(names, own) for names, own in timed if own is not None]
    chosen = [name for names, _ in timed for name in names]
    frames = [_read(data, contents, names, chosen, wanted, own) for names, own in timed]
    if is_history and timed[0][1] is None and "time" in data.coords and not data["time"].ndim:
        # One snapshot, with a date.
        return [dataclasses.replace(frame, clock=Clock.starting_with(data["time"])) for frame in frames]
    return frames
