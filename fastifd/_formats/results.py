"""Lay out a result for its format, and write it block by block."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._labels import axes
from .._labels.blocks import block_shape, blocks
from .._labels.positions import Box
from .._runtime.memory import require_memory
from .._version import __version__
from ..grid import Grid
from ..schemes import IFD
from . import formats
from .contents import FORMAT_VERSION, GRID_KEY, VERSION_KEY, Blank, Contents, Variable
from .field import Field

_BLOCK_NUMBERS = 2**21


def std_path(path: Path) -> Path | None:
    """Where the error bars go, if the format has no room for them."""
    return path.with_stem(f"{path.stem}_std") if path.suffix.lower() == ".npy" else None


class Result:
    """What `scheme` makes of `field` at `times`, which has no axis or one, on the grid `onto`."""

    def __init__(self, field: Field, boxes: list[Box], scheme: IFD, times: np.ndarray, onto: Grid) -> None:
        self._field, self._boxes, self._scheme, self._times, self._onto = field, boxes, scheme, times, onto
        numbers = len(field.components) * onto.size
        require_memory(8 * numbers, f"one field on {onto}", "use fewer cells")
        fields = max(1, _BLOCK_NUMBERS // numbers)
        self._span = block_shape(times.shape, fields)
        self._members = block_shape(field.batch_shape, fields // math.prod(self._span))
        self._renames = axes.time_renames({*field.sizes, *field.coords}, times)
        positions = [axes.position_name(dim, field.coords) for dim in field.space]
        self._positions = [name or dim for name, dim in zip(positions, field.space, strict=True)]
        self._new = (self._renames or {}) | dict(zip(field.space, self._positions, strict=True))

    def _renamed(self, dims: Any) -> tuple[str, ...]:
        return tuple(self._new.get(dim, dim) for dim in dims)

    def _coords(self, is_stacked: bool) -> dict[str, Variable]:
        field = self._field
        changed = {field.component, *(field.space if self._onto.shape != field.shape else ())}
        coords = {
            self._new.get(name, name): Variable(
                self._renamed(coord.dims), coord.values, axes.lasting(coord.attrs)
            )
            for name, coord in field.coords.items()
            if not changed & set(coord.dims)
        }
        for name, box, cells in zip(self._positions, self._boxes, self._onto.shape, strict=True):
            attrs = axes.lasting(field.coords[name].attrs) if name in field.coords else {}
            coords[name] = Variable((name,), box.centers(cells), attrs)
        if self._renames is not None:
            coords["time"] = Variable(("time",) * self._times.ndim, self._times)
        if is_stacked:
            coords["component"] = Variable(("component",), np.array(field.components))
        return coords

    def _variable(self, source: str, is_stacked: bool, is_std: bool) -> Variable:
        field = self._field
        sizes = [("time", size, span) for size, span in zip(self._times.shape, self._span, strict=True)]
        if not is_std:
            sizes += zip(self._renamed(field.batch), field.batch_shape, self._members, strict=True)
        if is_stacked:
            sizes.append(("component", len(field.components), len(field.components)))
        sizes += zip(self._positions, self._onto.shape, self._onto.shape, strict=True)
        dims, shape, chunks = zip(*sizes, strict=True)
        attrs = axes.lasting(field.contents.variables[source].attrs)
        if is_std:
            attrs = {key: attrs[key] for key in attrs.keys() & {"units"}}
            attrs["long_name"] = "posterior standard deviation"
        return Variable(dims, Blank(shape, field.dtype, chunks), attrs)

    def write(self, source: Path, path: Path, *, std: bool, force: bool, threads: int) -> None:
        field, scheme, apart = self._field, self._scheme, std_path(path)
        is_stacked = apart is not None or (field.component is not None and not formats.is_table(path))
        names = field.names[:1] if is_stacked else list(field.components)
        sources = dict(zip(names, field.names * len(names), strict=False))
        means = {name: self._variable(old, is_stacked, False) for name, old in sources.items()}
        errors = {
            f"{name}_std": self._variable(old, is_stacked, True) for name, old in sources.items() if std
        }
        attrs = field.contents.attrs | {
            VERSION_KEY: FORMAT_VERSION,
            "fastifd_version": __version__,
            "fastifd_scheme": repr(scheme),
            GRID_KEY: self._positions,
        }
        coords = self._coords(is_stacked)
        files = {apart: errors, path: means} if std and apart else {path: means | errors}
        with contextlib.ExitStack() as stack:
            arrays: dict[str, Any] = {}
            for file, variables in files.items():
                arrays |= stack.enter_context(formats.create(file, Contents(variables, coords, attrs), force))

            def store(names: Any, where: tuple[slice, ...], values: np.ndarray) -> None:
                parts = [values] if is_stacked else np.moveaxis(values, len(where), 0)
                for name, part in zip(names, parts, strict=True):
                    arrays[name][(*where, ...)] = part

            # The error bars do not depend on the values.
            zeros = np.zeros((len(field.components), *field.shape))
            posterior = scheme.posterior(zeros, threads=threads) if std else None
            for span in blocks(self._times.shape, self._span):
                times = self._times[span]
                if posterior is not None:
                    store(errors, span, posterior.std(times, self._onto).astype(field.dtype))
                for members in blocks(field.batch_shape, self._members):
                    with formats.blamed_on(source):
                        data = field.read(members)
                    store(means, span + members, scheme.reconstruct(data, self._onto, times, threads=threads))
