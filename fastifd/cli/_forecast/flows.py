"""Forecast the gas or water in a file."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._formats import formats
from ..._formats.output import Block, Output, Std
from ..._inputs import checks
from ..._labels.dimensions.structure import Wanted
from ..._labels.fields import Field, Members
from ...grid import Grid, refinement
from .. import _files
from .._flow_units import find_units
from .._flow_variables import Found, open_flow

if TYPE_CHECKING:
    from ...nonlinear import IFD, OneStepIFD

_SCHEMES = {"ifd": "IFD", "one-step": "OneStepIFD"}
_DRAWS = 32  # for the error bars


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scheme", choices=_SCHEMES, help="euler, water: one-step is several times as fast (default: ifd)")
    add(
        "--bottom", metavar="NAME", help="water: the variable with its height (default: bottom, or else flat)"
    )


class _States:
    """Between a file's variables and the states of one scheme."""

    def __init__(self, found: Found, scheme: IFD | OneStepIFD, onto: Grid, bottom: np.ndarray | None) -> None:
        self._found, self._onto, self._axis, self._fine_law = found, onto, -1 - onto.ndim, scheme.law
        if bottom is not None:
            scheme = dataclasses.replace(scheme, law=dataclasses.replace(scheme.law, bottom=bottom))  # type: ignore[call-arg]
            for axis, ratio in enumerate(refinement(scheme.grid, onto)):
                bottom = np.repeat(bottom, ratio, axis)
            self._fine_law = dataclasses.replace(scheme.law, bottom=bottom)  # type: ignore[call-arg]
        self.scheme, self._bottom = scheme, bottom

    def state(self, values: np.ndarray) -> np.ndarray:
        parts, form, ndim = list(np.moveaxis(values, self._axis, 0)), self._found.form, self._onto.ndim
        if self._found.is_conserved:
            return np.stack(parts[: len(parts) - self._found.has_bottom], self._axis)
        law: Any = self.scheme.law
        scalars = dict(zip(form[::2], [parts[0], *parts[1 + ndim :]], strict=False))
        return law.state(self.scheme.grid, velocity=tuple(parts[1 : 1 + ndim]), **scalars)

    def values(self, states: np.ndarray) -> np.ndarray:
        """Of states on the result's cells."""
        parts = list(np.moveaxis(states, self._axis, 0))
        if not self._found.is_conserved:
            law: Any = self._fine_law
            variables = map(law.variables(self._onto, states).get, self._found.form)
            parts = [part for one in variables for part in (one if isinstance(one, tuple) else (one,))]
        if self._bottom is not None:
            parts.append(np.broadcast_to(self._bottom, parts[0].shape))
        return np.stack(parts, self._axis)


class Flow:
    """Its variables are converted to SI, and the results back."""

    def __init__(self, arguments: argparse.Namespace, model: Any, times: np.ndarray) -> None:
        name = arguments.model
        if any(arguments.noise_variance) or arguments.mean != 0:
            raise ValueError(f"--noise-variance and --mean do not apply to {name}")
        if times.min() < 0:
            raise ValueError(f"{name} only runs forward, so --time must not be negative, got {times.min():g}")
        if arguments.std and (arguments.cells or arguments.factor):
            raise ValueError(f"the error bars of {name} cover its own cells; use --std with forecast")
        self._arguments, self._law, self._times = arguments, model, times
        self._threads = checks.thread_count(arguments.threads)

    @contextlib.contextmanager
    def open(self, wanted: Wanted) -> Iterator[list[Field]]:
        arguments = self._arguments
        conserved = {ndim: self._law.components_in(ndim) for ndim in self._law.dimensions}
        with open_flow(arguments.file, arguments.model, wanted, conserved, arguments.bottom) as self._found:
            yield [self._found.field]

    def prepare(self, fields: Sequence[Field], grid: Grid, shape: tuple[int, ...]) -> tuple[str, Std]:
        from ... import nonlinear

        arguments, law, (field,) = self._arguments, self._law, fields
        with formats.blamed_on(arguments.file):
            units = find_units(self._found)
        metres = tuple(length * axis.factor for length, axis in zip(grid.lengths, units.axes, strict=True))
        grid = Grid(grid.shape, metres, grid.boundaries)
        if arguments.gravity is not None:
            law = dataclasses.replace(law, gravity=units.gravity(law.gravity))
        kind, name = _SCHEMES[arguments.scheme or "ifd"], repr(law)
        self._scheme, self._onto = getattr(nonlinear, kind)(law, grid), grid.with_shape(shape)
        self._factors = units.factors
        if arguments.model == "water":
            flat = "a flat bottom (name another with --bottom)"
            bottom = field.wanted.components[-1] if self._found.has_bottom else flat
            name = f"ShallowWater(gravity={law.gravity}), over {bottom}"
        print(f"model: {name}")
        _files.print_grid(arguments, grid, field, degrees_as="metres")
        if listing := ", ".join(map(str, units.converted)):
            print(f"units: {listing}, converted to SI and back; --time is in seconds")
            if not formats.keeps_attributes(output := arguments.output):
                warnings.warn(f"{output} states no units, but has {listing}; NetCDF keeps them", stacklevel=2)
        print(f"ends:  {', '.join(grid.boundaries)} (set with --boundary)")
        print(f"data:  {_files.describe_data(field)}", flush=True)
        return f"nonlinear.{kind}({name}, {grid})", "batch" if arguments.std else None

    def results(self, field: Field, output: Output) -> Iterator[Block]:
        file, has_bottom = self._arguments.file, self._found.has_bottom
        # Members with their own bottoms are each another law.
        for members in field.blocks(1) if has_bottom or self._arguments.std else output.blocks(field):
            values = formats.read_members(file, field, members, allow_gaps=False) * self._factors
            bottom = values.reshape(-1, *field.shape)[-1] if has_bottom else None
            states = _States(self._found, self._scheme, self._onto, bottom)
            try:
                yield from self._run(states, states.state(values), members)
            except ValueError as error:
                corner = ", ".join(
                    f"{dim} {some.start}" for dim, some in zip(field.batch, members, strict=True)
                )
                counted = f"; members are counted from {corner}" * any(some.start for some in members)
                raise ValueError(f"{file}: {error}{counted}") from None

    def _run(self, states: _States, start: np.ndarray, members: Members) -> Iterator[Block]:
        from ...nonlinear import Simulation

        scheme, onto, times, threads = states.scheme, self._onto, self._times, self._threads
        run, draws = Simulation(scheme, start, arrival=False), None
        if self._arguments.std:
            draws = Simulation(scheme, np.broadcast_to(start, (_DRAWS, *start.shape)), seed=0, arrival=False)
        for index in np.argsort(times.reshape(-1), kind="stable").tolist():
            where, new_axis = (*[slice(index, index + 1)] * times.ndim, *members), (None,) * times.ndim
            run.advance(times.flat[index], threads)
            later = run.state if onto == scheme.grid else scheme.reconstruct(run.state, onto, threads=threads)
            yield "mean", where, (states.values(later) / self._factors)[new_axis]
            if draws is not None:
                draws.advance(run.time, threads)
                yield "std", where, (states.values(draws.state) / self._factors).std(0, ddof=1)[new_axis]
