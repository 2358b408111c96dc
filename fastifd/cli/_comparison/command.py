"""fastifd compare: its options, and the paper's experiment on linear models."""

import argparse
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._linear.dynamics.evolution import flow_of
from ..._linear.dynamics.flows import check_phases
from ..._plot import figures as _plot
from ..._plot.errors import plot_errors
from ..._runtime.memory import require_memory
from ...ensemble import EnsembleResult, run_ensemble
from ...ensemble._result import STATISTICS
from ...grid import Grid
from ...models import Model
from ...schemes import IFD, FiniteDifference, Scheme, Spectral
from .. import _cluster, _options, _pictures
from . import laws as _compare_laws
from . import problems as _compare_flows


def register(commands: Any) -> None:
    parser = _options.new_command(commands, "compare", "measure the schemes' errors on simulated fields", run)
    add = parser.add_argument
    add(
        "--cells",
        type=_options.cells,
        metavar="N",
        help="of the data, as 64 or 16x24 (default 64; shallow-water 16x16; nonlinear models 32 to 200)",
    )
    add(
        "--fine",
        type=_options.cells,
        metavar="N",
        help="cells of the truth (default 32 per cell in 1-D, else 4 per axis; nonlinear: to resolve it)",
    )
    add(
        "--length",
        type=_options.numbers,
        metavar="L",
        help="of the box (default 2π; kuramoto-sivashinsky 64)",
    )
    add(
        "--time",
        type=float,
        metavar="T",
        help="the last time (default 10; kuramoto-sivashinsky 20; flows their own)",
    )
    add(
        "--steps",
        type=int,
        metavar="N",
        help="evenly spaced times up to it (default 100 in 1-D, else 10; nonlinear 40; flows 5)",
    )
    add("--times", type=_options.numbers, nargs="+", metavar="T", help="these times instead")
    add("--members", type=int, metavar="N", help="default: 10000; nonlinear models 32")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    add("--plot", type=Path, metavar="FILE", help="draw error against time, and 2-D fields or fronts")
    add("--json", action="store_true", help="print all results as JSON")
    add(
        "--store", type=Path, metavar="DIR", help="keep finished work in this Zarr folder, and resume from it"
    )
    _options.add_boundary(parser, "periodic; open for sod, shu-osher, dam-break and explosion")
    _options.add_threads(parser)
    _cluster.add_options(parser)
    _options.add_model(parser, more=(*_compare_laws.MODELS, *_compare_flows.MODELS))
    add("--viscosity", type=float, metavar="X", help="burgers (default 0.04)")
    add("--gamma", type=float, metavar="X", help="sod, shu-osher, explosion (default 1.4)")


def _grids(arguments: argparse.Namespace) -> tuple[Grid, Grid]:
    coarse = Grid(
        arguments.cells or ((16, 16) if arguments.model == "shallow-water" else 64),
        arguments.length or 2 * math.pi,
        arguments.boundary or "periodic",
    )
    fine = arguments.fine or tuple(n * (32 if coarse.ndim == 1 else 4) for n in coarse.shape)
    return coarse, coarse.with_shape(fine * coarse.ndim if len(fine) == 1 else fine)


def _times(arguments: argparse.Namespace, default_time: float, default_steps: int) -> np.ndarray:
    if arguments.times:
        return np.concatenate(arguments.times)
    steps = default_steps if arguments.steps is None else checks.integer(arguments.steps, "--steps", 1)
    require_memory(1000.0 * steps, f"--steps {steps}", "use fewer")
    last = default_time if arguments.time is None else checks.real(arguments.time, "--time")
    return np.linspace(0, last, steps + 1)[1:]


def run(arguments: argparse.Namespace) -> None:
    if arguments.viscosity is not None and arguments.model != "burgers":
        raise ValueError(f"--viscosity does not apply to {arguments.model}, only to burgers")
    if arguments.model in _compare_laws.MODELS:
        _compare_laws.run(arguments, _times(arguments, _compare_laws.LAST_TIMES[arguments.model], 40))
    elif arguments.model in _compare_flows.MODELS:
        _compare_flows.run(arguments, _times(arguments, _compare_flows.LAST_TIMES[arguments.model], 5))
    else:
        _options.refuse_unused(arguments, {"gamma"})
        _run_linear(arguments)


def _check_times(model: Model, fine: Grid, times: np.ndarray) -> None:
    """Refuse what the truth's shortest wave cannot follow, before anything compiles or a cluster starts."""
    shortest = [
        np.array([2 * math.pi * (n // 2) / length])
        for n, length in zip(fine.shape, fine.lengths, strict=True)
    ]
    check_phases(flow_of(model, shortest).frequency, checks.times(times, "--times")[0])


def _run_linear(arguments: argparse.Namespace) -> None:
    model, (coarse, fine) = _options.build_model(arguments), _grids(arguments)
    times = _times(arguments, 10.0, 100 if coarse.ndim == 1 else 10)
    members = 10_000 if arguments.members is None else arguments.members
    if arguments.plot:
        _pictures.prepare(arguments.plot)
    optimal = IFD(model, coarse, tolerance=arguments.tolerance)
    schemes = {
        "ifd": optimal,
        "spectral": Spectral(model, coarse),
        "finite_difference": FiniteDifference(model, coarse),
    }
    _check_times(model, fine, times)
    # Compile now, so that the throughput leaves it out.
    run_ensemble(model, Grid((2,) * coarse.ndim), Grid((4,) * coarse.ndim), 1.0, 1, threads=arguments.threads)
    with _cluster.connect(arguments) as client:
        start = time.perf_counter()
        result = run_ensemble(
            model,
            coarse,
            fine,
            times,
            members,
            seed=arguments.seed,
            schemes=schemes,
            threads=arguments.threads,
            progress=sys.stderr.isatty(),
            executor=client,
            store=arguments.store,
        )
        seconds = time.perf_counter() - start
    if arguments.json:
        print(json.dumps(_as_json(result, seconds, optimal.truncation_error), allow_nan=False))
    else:
        print(f"{model!r}\ntruth on {fine}, data on {coarse}, seed {arguments.seed}")
        if optimal.truncation_error:
            print(f"IFD's alias sums are cut, with a relative error below {optimal.truncation_error:.1g}")
        rate, resumed = result.members / seconds, ", counting any from the store" * bool(arguments.store)
        print(f"\n{result!r}\n")
        print(f"{seconds:.2f} s: {rate:,.0f} members/s, {rate * len(times):,.0f} member-times/s{resumed}")
    if arguments.plot:
        _pictures.save(_figure(result, model, fine, schemes, arguments.seed), arguments.plot)


def _as_json(result: EnsembleResult, seconds: float, truncation_error: float) -> dict[str, Any]:
    def listed(by_scheme: dict[str, np.ndarray]) -> dict[str, Any]:
        return {name: np.where(np.isinf(values), None, values).tolist() for name, values in by_scheme.items()}  # type: ignore[call-overload]

    return {
        "format_version": 1,
        "parameters": result.parameters,
        "members": result.members,
        "times": result.times.tolist(),
        "components": result.components,
        **{name: listed(getattr(result, name)) for name in STATISTICS},
        "truncation_error": truncation_error,
        "seconds": seconds,
        "members_per_second": result.members / seconds,
    }


def _figure(result: EnsembleResult, model: Model, fine: Grid, schemes: dict[str, Scheme], seed: int) -> Any:
    if fine.ndim == 1:
        return result.plot()
    figure = _plot.new_figure(15, 7)
    curves, images = figure.subfigures(2, height_ratios=(1.3, 1))
    plot_errors(result, curves)
    coarse, t = schemes["ifd"].grid, float(result.times[-1])
    field = model.sample(fine, seed=seed)
    later = Spectral(model, fine).forecast(field, t)
    truth, panels = coarse.average(later)[0], images.subplots(1, 2 + len(schemes))
    _plot.draw_image(panels[0], fine, later[0], "field", float(abs(later[0]).max()))
    _plot.draw_image(panels[1], coarse, truth, "its cell averages", float(abs(later[0]).max()))
    for axes, (name, scheme) in zip(panels[2:], schemes.items(), strict=True):
        miss = scheme.forecast(coarse.average(field), t)[0] - truth
        _plot.draw_image(axes, coarse, miss, f"error: {_plot.STYLES[name][0]}", float(abs(miss).max()))
    images.suptitle(
        f"{_plot.literal(model.components[0])} of the first member at t = {t:g}", fontsize="medium"
    )
    return figure
