"""Maximise the evidence."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _labels
from .._inputs import checks
from .._runtime.progress import Progress, reporter
from .._runtime.warning import warn
from ..grid import Grid
from ..posterior import Posterior
from ..posterior._history import History
from ..schemes import IFD
from ..schemes.base import tables_of
from ._coordinates import NOISE, Space, Trial, available
from ._likelihoods.gaps import GappyEvidence, crudely_filled
from ._likelihoods.histories import HistoryEvidence
from ._likelihoods.periodogram import PeriodogramEvidence
from ._likelihoods.problem import Problem
from ._result import FitResult
from ._scales import measure
from ._search.descent import descend
from ._search.landscape import Landscape
from ._search.nuggets import find_valley
from ._search.scans import scan_and_descend
from ._search.uncertainty import assess

_MATERN_AND_NOISE = ("variance", "length", "smoothness", NOISE)
_SMOOTHING = 1e-20  # a noise, as a share of the variance
_MOST_TERMS = 6000  # values of each member that count, if there are gaps
_GUESSING_MEMBERS = 16  # whose gaps are filled for a first guess


class Optimum(NamedTuple):
    trial: Trial
    parameters: dict[str, Any]
    stderr: dict[str, Any]
    log_evidence: float | None  # if the search had it exactly


def find_optimum(
    scheme: IFD,
    data: Any,
    times: Any,
    vary: Sequence[str],
    threads: int,
    progress: Progress,
) -> Optimum:
    """For plain arrays."""
    # The mean evolves with the dynamics that are sought, so the values keep it. But at a fixed end a
    # constant is no single mode, so there it is taken off at once.
    assumed, is_fixed = tables_of(scheme).assumed, "fixed" in scheme.grid.boundaries
    reading = dataclasses.replace(assumed, mean=assumed.mean if is_fixed else 0.0, noise_variance=1.0)
    history = History(data, times, reading, False, threads)
    assumed = dataclasses.replace(assumed, mean=0.0) if is_fixed else assumed
    scales = measure(history, scheme.grid, assumed.size)
    assumed.sums_among(history.times)  # refuses times at which the model makes no sense
    space = Space(Trial(scheme.model, scheme.noise_variance), vary, scales)
    problem = Problem(assumed, history.times, scales, threads)
    _check_walls(scheme, space, history.times)

    group = max(history.groups, key=lambda group: len(group.values) * np.count_nonzero(~group.missing))
    has_gaps = assumed.is_open or len(history.groups) > 1 or bool(group.missing.any())
    whole_problem = problem
    if has_gaps:  # a first guess comes from data made whole
        group = crudely_filled(group._replace(values=group.values[:_GUESSING_MEMBERS]), scheme.grid)
        if assumed.is_open and problem.is_separable:
            walls = tuple("wall" if kind == "open" else kind for kind in scheme.grid.boundaries)
            walled = dataclasses.replace(assumed, grid=Grid(scheme.grid.shape, scheme.grid.lengths, walls))
            whole_problem = Problem(walled, history.times, scales, threads)
    whole = (PeriodogramEvidence if problem.is_separable else HistoryEvidence)(whole_problem, group)

    with reporter(progress, None, "trials", "fitting") as report:
        landscape = Landscape(space, whole.rough, report)
        u, nugget = find_valley(landscape, bool(history.times.any()))
        if has_gaps:
            evidence = GappyEvidence(problem, history.groups, space.trial_at(u), _MOST_TERMS)
            landscape = Landscape(space, evidence, report)
            # The guess has the dynamics right. But filled gaps look smooth, so it often has a length on the
            # plateau beyond the box, with no slope.
            of_prior = [i for i, coordinate in enumerate(space.coordinates) if not coordinate.is_dynamic]
            u = scan_and_descend(landscape, u, of_prior)
        elif whole.exact is not whole.rough:
            u = descend(Landscape(space, whole.exact, report, nugget), u)
        values, errors = assess(landscape.with_nugget(_SMOOTHING if nugget else 0.0), u)
    trial = space.trial(values.tolist())
    log_evidence = -whole.exact(trial).cost if problem.is_separable and not has_gaps else None
    return Optimum(trial, space.by_label(values), space.by_label(errors), log_evidence)


def _check_walls(scheme: IFD, space: Space, times: np.ndarray) -> None:
    """Refuse now a parameter whose every other value would break the symmetry of a wall."""
    assumed = tables_of(scheme).assumed
    if assumed.images.count > 1:
        somewhere = space.trial_at(space.clipped(space.start + 0.1))
        somewhere.model.check_on(scheme.grid)
        means = (
            dataclasses.replace(assumed, model=m).mean_at(times) for m in (scheme.model, somewhere.model)
        )
        if "fixed" in scheme.grid.boundaries and not np.array_equal(*means):  # type: ignore[arg-type]
            raise ValueError(
                "the value at the fixed ends would change with the parameters that vary; subtract the mean "
                "from the data, and fit with mean=0"
            )


def _names(vary: Any, scheme: IFD) -> list[str]:
    if vary is _MATERN_AND_NOISE:
        owners = available(Trial(scheme.model, scheme.noise_variance))
        return [*owners.get("spectrum", owners["model"]), *owners.get(NOISE, ())]
    names = [vary] if isinstance(vary, str) else vary
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"vary must be the names of parameters, such as ('variance', 'length'), got {vary!r}")
    return list(names)


def fit(
    scheme: IFD,
    data: Any,
    times: Any = None,
    vary: str | Sequence[str] = _MATERN_AND_NOISE,
    *,
    threads: int | None = None,
    progress: Progress = None,
) -> FitResult:
    """Find the parameters that maximise the evidence, with their standard errors.

    The search takes its ranges from the data and the grid, so it needs no good starting values, and
    finds the same in any units. It warns of any parameter that the data cannot fix.

    Parameters
    ----------
    scheme : IFD
        It gives the grid, the mean, and all that does not vary. A tuple varies entry by entry.
    data, times
        As for `IFD.posterior`. The members of a batch share the parameters. With gaps or open edges,
        each value is conditioned only on its neighbours.
    vary : str or sequence of str
        Arguments of the model or of its spectrum, "noise_variance", or those of the forcing as in
        "forcing.variance". By default the noise, and those of a built-in spectrum or else of the model.
    threads : int, optional
        By default all cores that the process may use.
    progress : bool, optional
        Whether to show a bar. By default long fits do, in a terminal or notebook.

    Returns
    -------
    FitResult

    Examples
    --------
    >>> grid, truth = ifd.Grid(256), ifd.Static(spectrum=ifd.priors.Matern(length=0.2))
    >>> data = grid.average(truth.sample(ifd.Grid(4096), 20))
    >>> found = ifd.fit(ifd.IFD(ifd.Static(), grid), data, vary=("variance", "length"))
    >>> round(found.parameters["length"], 1)
    0.2
    """
    checks.instance(scheme, IFD, "scheme", "IFD(model, grid)")
    names, workers = _names(vary, scheme), checks.thread_count(threads)
    if _labels.is_xarray(data):
        assumed = tables_of(scheme).assumed
        frames = _labels.unwrap(data, assumed.layout, is_history=True, times=assumed.snapshot_times(times))
        frame = _labels.only(frames, "fit takes one field")
        data, times = np.asarray(frame.values), frame.times
    found = find_optimum(scheme, data, times, names, workers, progress)
    fitted = dataclasses.replace(scheme, model=found.trial.model, noise_variance=found.trial.noise_variance)
    log_evidence = found.log_evidence
    if log_evidence is None:
        posterior = Posterior(tables_of(fitted).assumed, data, times, threads=workers, progress=progress)
        log_evidence = float(np.sum(posterior.log_evidence()))
    result = FitResult(fitted, found.parameters, found.stderr, log_evidence)
    if result.undetermined:
        warn(
            f"the data cannot fix {', '.join(result.undetermined)}: other values, far from those found, fit "
            "as well. The scheme still suits these data; to get a number, hold one fixed or add data"
        )
    return result
