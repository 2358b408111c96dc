"""fastifd forecast and fastifd reconstruct, for gas and water."""

from __future__ import annotations

import argparse
import dataclasses
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._formats import formats
from ..._formats.output import Output, check_paths
from ..._inputs import checks
from ..._labels.fields import Members
from ...grid import Grid, refinement
from .. import _files, _options
from .._flow_units import Units, find_units
from .._flow_variables import Found, open_flow

if TYPE_CHECKING:
    from ...nonlinear import IFD, OneStepIFD

MODELS = "euler", "water"
_SCHEMES = {"ifd": "IFD", "one-step": "OneStepIFD"}
_DRAWS = 32  # for the error bars


class _Job(NamedTuple):
    file: Path
    times: np.ndarray  # with no axis or one
    onto: Grid
    std: bool
    threads: int
    factors: np.ndarray  # from the file's units to SI


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheme", choices=_SCHEMES, help="euler, water: one-step is several times as fast (default: ifd)"
    )
    parser.add_argument("--gamma", type=float, metavar="X", help="euler (default 1.4)")
    parser.add_argument(
        "--bottom", metavar="NAME", help="water: the variable with its height (default: bottom, or else flat)"
    )


def _law(arguments: argparse.Namespace) -> Any:
    from ... import nonlinear  # the other commands start faster without it

    is_gas = arguments.model == "euler"
    own = ("gamma",) if is_gas else ("gravity", "bottom")
    _options.refuse_unused(arguments, {*_options.MODEL_OPTIONS, "gamma", "bottom"} - set(own))
    if any(arguments.noise_variance) or arguments.mean != 0:
        raise ValueError(f"--noise-variance and --mean do not apply to {arguments.model}")
    given = {} if (value := getattr(arguments, own[0])) is None else {own[0]: value}
    return (nonlinear.Euler if is_gas else nonlinear.ShallowWater)(**given)


class _Flow:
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


def _write_members(
    output: Output, found: Found, members: Members, flow: _Flow, values: np.ndarray, job: _Job
) -> None:
    from ...nonlinear import Simulation

    scheme, start, threads = flow.scheme, flow.state(values), job.threads
    run = Simulation(scheme, start, arrival=False)
    draws = (
        Simulation(scheme, np.broadcast_to(start, (_DRAWS, *start.shape)), seed=0, arrival=False)
        if job.std
        else None
    )
    for index in np.argsort(job.times.reshape(-1), kind="stable").tolist():
        span, new_axis = (slice(index, index + 1),) * job.times.ndim, (None,) * job.times.ndim
        run.advance(job.times.flat[index], threads)
        later = (
            run.state if job.onto == scheme.grid else scheme.reconstruct(run.state, job.onto, threads=threads)
        )
        output.write("mean", found.field, (*span, *members), (flow.values(later) / job.factors)[new_axis])
        if draws is not None:
            draws.advance(run.time, threads)
            output.write(
                "std",
                found.field,
                (*span, *members),
                (flow.values(draws.state) / job.factors).std(0, ddof=1)[new_axis],
            )


def _write(output: Output, found: Found, scheme: IFD | OneStepIFD, job: _Job) -> None:
    field, shape = found.field, scheme.grid.shape
    # Members with their own bottoms are each another law.
    for members in field.blocks(1) if found.has_bottom or job.std else output.blocks(field):
        values = formats.read_members(job.file, field, members, allow_gaps=False) * job.factors
        flow = _Flow(found, scheme, job.onto, values.reshape(-1, *shape)[-1] if found.has_bottom else None)
        try:
            _write_members(output, found, members, flow, values, job)
        except ValueError as error:
            corner = ", ".join(f"{dim} {some.start}" for dim, some in zip(field.batch, members, strict=True))
            counted = f"; members are counted from {corner}" * any(some.start for some in members)
            raise ValueError(f"{job.file}: {error}{counted}") from None


def _in_metres(grid: Grid, units: Units) -> Grid:
    lengths = tuple(length * axis.factor for length, axis in zip(grid.lengths, units.axes, strict=True))
    return Grid(grid.shape, lengths, grid.boundaries)


def _report_units(units: Units, output: Path) -> None:
    if listing := ", ".join(map(str, units.converted)):
        print(f"units: {listing}, converted to SI and back; --time is in seconds")
        if not formats.keeps_attributes(output):
            warnings.warn(f"{output} states no units, but has {listing}; NetCDF keeps them", stacklevel=2)


def run(arguments: argparse.Namespace, times: np.ndarray) -> tuple[list[Path], Grid]:
    """The files that were written, and their grid."""
    from ... import nonlinear

    law = _law(arguments)
    if times.min() < 0:
        raise ValueError(
            f"{arguments.model} only runs forward, so --time must not be negative, got {times.min():g}"
        )
    if arguments.std and arguments.cells:
        raise ValueError(f"the error bars of {arguments.model} cover its own cells; use --std with forecast")
    request = _files.build_request(arguments, (), (arguments.cells, arguments.boundary))
    conserved = {ndim: law.components_in(ndim) for ndim in law.dimensions}
    paths = check_paths(arguments.file, arguments.output, arguments.std, arguments.force)
    with open_flow(
        arguments.file, arguments.model, request._replace(finer=arguments.cells), conserved, arguments.bottom
    ) as found:
        field = found.field
        with formats.blamed_on(arguments.file):
            units = find_units(found)
        grid, onto = (_in_metres(each, units) for each in _files.grids(arguments, field))
        if arguments.gravity is not None:
            law = dataclasses.replace(law, gravity=units.gravity(law.gravity))
        kind = _SCHEMES[arguments.scheme or "ifd"]
        scheme, name = getattr(nonlinear, kind)(law, grid), repr(law)
        if arguments.model == "water":
            name = f"ShallowWater(gravity={law.gravity}), over " + (
                field.wanted.components[-1]
                if found.has_bottom
                else "a flat bottom (name another with --bottom)"
            )
        print(f"model: {name}")
        _files.print_grid(arguments, grid, field, degrees_as="metres")
        _report_units(units, arguments.output)
        print(f"ends:  {', '.join(grid.boundaries)} (set with --boundary)")
        print(f"data:  {_files.describe_data(field)}", flush=True)
        threads = checks.thread_count(arguments.threads)
        job = _Job(arguments.file, times, onto, arguments.std, threads, units.factors)
        attrs = _files.attributes(
            _files.transfer_name(arguments), arguments, f"nonlinear.{kind}({name}, {grid})"
        )
        output = Output(arguments.output, [field], onto.shape, times, "batch" if arguments.std else None)
        with output.open(attrs, arguments.force):
            _write(output, found, scheme, job)
    return paths, onto
