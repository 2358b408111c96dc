"""The paper's experiment, on any linear model."""

import argparse
import functools
import math
import sys
import time
from typing import Any

import numpy as np

from ..._linear.dynamics.evolution import flow_of
from ..._linear.dynamics.flows import check_phases
from ..._plot import figures as _plot
from ..._plot.errors import plot_errors
from ...ensemble import EnsembleResult, run_ensemble
from ...ensemble._result import STATISTICS
from ...grid import Grid
from ...models import Model
from ...schemes import IFD, FiniteDifference, Scheme, Spectral
from .. import _cluster
from .experiment import Experiment, Outcome


def truth_cells(_: Model, coarse: Grid) -> tuple[int, ...]:
    return tuple(n * (32 if coarse.ndim == 1 else 4) for n in coarse.shape)


def _check_times(model: Model, fine: Grid, times: np.ndarray) -> None:
    """Refuse what the truth's shortest wave cannot follow, before anything compiles or a cluster starts."""
    shortest = [
        np.array([2 * math.pi * (n // 2) / length])
        for n, length in zip(fine.shape, fine.lengths, strict=True)
    ]
    check_phases(flow_of(model, shortest).frequency, times)


def compare(experiment: Experiment, arguments: argparse.Namespace) -> Outcome:
    _, model, coarse, fine, times, members, seed, threads, say = experiment
    optimal = IFD(model, coarse, tolerance=arguments.tolerance)
    schemes = {
        "ifd": optimal,
        "spectral": Spectral(model, coarse),
        "finite_difference": FiniteDifference(model, coarse),
    }
    _check_times(model, fine, times)
    # Compile now, so that the throughput leaves it out.
    run_ensemble(model, Grid((2,) * coarse.ndim), Grid((4,) * coarse.ndim), 1.0, 1, threads=threads)
    with _cluster.connect(arguments) as client:
        start = time.perf_counter()
        result = run_ensemble(
            model,
            coarse,
            fine,
            times,
            members,
            seed=seed,
            schemes=schemes,
            threads=threads,
            progress=sys.stderr.isatty(),
            executor=client,
            store=arguments.store,
        )
        seconds = time.perf_counter() - start
    say(f"{model!r}\ntruth on {fine}, data on {coarse}, seed {seed}")
    if optimal.truncation_error:
        say(f"IFD's alias sums are cut, with a relative error below {optimal.truncation_error:.1g}")
    rate, resumed = result.members / seconds, ", counting any from the store" * bool(arguments.store)
    say(f"\n{result!r}\n")
    say(f"{seconds:.2f} s: {rate:,.0f} members/s, {rate * len(times):,.0f} member-times/s{resumed}")
    draw = functools.partial(_figure, result, model, fine, schemes, seed)
    return Outcome(_as_json(result, seconds, optimal.truncation_error), draw)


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
