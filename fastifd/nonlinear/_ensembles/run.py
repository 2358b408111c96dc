"""Run a study's blocks and gather them, in member order."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._blocks.dispatch import dispatcher
from ..._inputs import checks
from ..._inputs.arrays import FLOAT64, output, real_array
from ..._linear.engine.sampling import MOST_MEMBERS
from ..._runtime.memory import require_memory
from ..._runtime.progress import Report, check_progress, reporter
from ..._runtime.warning import warn
from .._simulation.fingerprint import fingerprint
from .._simulation.history import History
from .._simulation.labelled import Cells
from .._simulation.observed import Variables, listed_names, variable_number
from .._simulation.simulation import Simulation
from .result import EnsembleResult
from .store import Store, Unsaved, stored_block_members
from .study import PEAK, Block, Maps, Study, built, outline

_BLOCK_NUMBERS = 2**20  # in the states of a block, at most
_BLOCKS, _LEAST_MEMBERS = 16, 8  # at least so many blocks, unless they would not fill a vector's lanes


def _block_members(numbers: int, members: int) -> int:
    most = min(_BLOCK_NUMBERS // numbers, max(members // _BLOCKS, _LEAST_MEMBERS))
    return 1 << max(most, 1).bit_length() - 1


def _checked_thresholds(thresholds: Any) -> dict[str, np.ndarray]:
    if not isinstance(thresholds, Mapping | None):
        raise TypeError(f"thresholds must be a dict such as {{'peak_depth': [0.1, 0.5]}}, got {thresholds!r}")
    found = {}
    for name, given in (thresholds or {}).items():
        found[name] = levels = np.array(real_array(given, f"the thresholds of {name}"), np.float64, ndmin=1)
        if levels.ndim > 1 or not levels.size or not np.isfinite(levels).all():
            raise ValueError(
                f"the thresholds of {name} must be one or more finite numbers, got {given!r:.60}"
            )
    return found


def _study(
    build: Any, first: History, times: np.ndarray, thresholds: Any, variables: Any, block: int
) -> Study:
    problem, levels = first.plan.problem, _checked_thresholds(thresholds)
    known = problem.recorded.variable_names
    names = list(listed_names(variables, "variables"))
    peaks = list(first.observed.peaks)
    names = names or list(known)
    for name in names:
        variable_number(problem, name, "variables")
    for name in levels:  # whatever has thresholds is kept
        is_peak = isinstance(name, str) and name not in known and name.startswith(PEAK)
        number = variable_number(problem, name.removeprefix(PEAK) if is_peak else name, "thresholds")
        (peaks if is_peak else names).append(known[number])
    if times[0] < first.time:
        raise ValueError(
            f"times must not lie before the simulations' start at {first.time:g}, got {times[0]:g}"
        )
    study = Study(
        build, times, tuple(dict.fromkeys(names)), tuple(dict.fromkeys(peaks)), levels, outline(first), block
    )
    maps = len(times) * (2 * len(study.quantities) + sum(map(len, levels.values())))
    require_memory(4 * 8.0 * maps * problem.grid.size, f"{maps} maps", "ask for fewer times or variables")
    return study


def _gather(
    blocks: Iterable[Block], study: Study, members: int, saved: Unsaved, report: Report
) -> tuple[Maps, Block]:
    """The maps of all members, and one block with all their gauges."""
    total, whole = saved.total, None
    for block in blocks:
        own = study.members_in(block.number, members)
        if whole is None:
            variables, times, _, gauges = block.gauges.shape
            whole = block._replace(
                maps=None, gauges=output(None, (variables, times, members, gauges), FLOAT64)
            )
        if not np.array_equal(block.gauge_times, whole.gauge_times):
            raise ValueError(f"build gives member {own[0]} other times of its gauges than member 0")
        whole.gauges[:, :, own.start : own.stop] = block.gauges
        whole = whole._replace(warning=whole.warning or block.warning)
        if block.maps is not None and own.start == (total.tally.members if total else 0):
            total = total.merged(block.maps) if total else block.maps
            saved.fold(total, is_last=own.stop + study.block_members > members)
        report(len(own))
    assert total is not None
    assert whole is not None
    return total, whole


def _result(
    study: Study, times: np.ndarray, total: Maps, whole: Block, first: History, cells: Cells
) -> EnsembleResult:
    shape, order, tally = cells.grid.shape, np.searchsorted(study.times, times), total.tally

    def by_name(maps: np.ndarray) -> Variables:
        return Variables.of(
            study.quantities,
            (one[order].reshape(times.shape + shape) for one in maps.swapaxes(0, 1)),
            len(shape),
        )

    cuts = np.cumsum([len(levels) for levels in study.thresholds.values()], dtype=int)
    shares = zip(study.thresholds, np.split(total.counts / tally.members, cuts, axis=1), strict=False)
    return EnsembleResult(
        times=times,
        members=tally.members,
        mean=by_name(tally.mean),
        std=by_name(np.sqrt(tally.variance())),
        thresholds=dict(study.thresholds),
        exceedance=Variables({name: one[order].reshape(*times.shape, -1, *shape) for name, one in shares}),
        gauge_times=whole.gauge_times,
        gauges=Variables.of(study.variables, whole.gauges, len(shape)),
        _law=first.plan.problem.law,
        _cells=cells,
        _observed=first.observed,
    )


def run_ensemble(
    build: Callable[[np.ndarray], Simulation],
    times: ArrayLike,
    members: int = 1000,
    thresholds: Mapping[str, ArrayLike] | None = None,
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    threads: int | None = None,
    progress: bool | Callable[[int], object] | None = False,
    *,
    variables: Sequence[str] | None = None,
    block: int | None = None,
) -> EnsembleResult:
    """Run many simulations in blocks, and keep only their gauges and their maps' statistics.

    Parameters
    ----------
    build : callable
        From an array of member numbers to a `Simulation` of those. It is called more than once for a member,
        and from any thread or process, so it must depend on the numbers alone. If the simulation has a seed,
        each member gets the noise of its number.
    times : float or array_like, shape (times,)
        Those of the maps, on the simulations' clock.
    members : int
    thresholds : dict, optional
        Levels for variables or their peaks, as in {"peak_depth": [0.1, 0.5]}.
    store : path, optional
        A Zarr folder that keeps finished blocks, so that a rerun resumes or adds members.
    executor : optional
        A Dask client or a `concurrent.futures` executor. It changes no bit of the result.
    threads : int, optional
        By default all cores, or one for each task of an executor.
    progress : bool or callable
        True for a bar, or a function that is told how many more members are done.
    variables : list of str, optional
        Those to keep, besides the peaks. By default all that gauges offer.
    block : int, optional
        The members in a block. By default that of the store, or a power of two that gives 16 blocks or more.

    Returns
    -------
    EnsembleResult

    Examples
    --------
    >>> grid, gravity = ifd.Grid(100, 50.0, "wall"), np.linspace(1.6, 9.8, 40)
    >>> def build(members):
    ...     water = nonlinear.ShallowWater(nonlinear.Each(gravity[members]))
    ...     dam = water.state(grid, depth=np.where(grid.centers < 25, 3.0, 0.0))
    ...     return nonlinear.Simulation(nonlinear.OneStepIFD(water, grid), dam)
    >>> result = nonlinear.run_ensemble(build, 2.0, members=40, thresholds={"peak_depth": 0.1})
    >>> result.exceedance["peak_depth"][0, [55, 95]]
    array([1., 0.])
    """
    if not callable(build):
        raise TypeError(f"build must be a function from member numbers to a Simulation, got {build!r:.80}")
    flat, axis = checks.times(times, "times")
    if not len(flat):
        raise ValueError("times is empty; pass at least one time")
    members, progress = checks.integer(members, "members", 1, MOST_MEMBERS), check_progress(progress)
    if block is not None:
        block = checks.integer(block, "block", 1)
    elif store is not None:
        block = stored_block_members(store)
    run_blocks, (first, cells) = dispatcher(executor, threads), built(build, range(1))
    block = block or _block_members(math.prod(first.moment.batch.state), members)
    study = _study(build, first, np.unique(flat), thresholds, variables, block)

    with contextlib.ExitStack() as stack:
        saved = Unsaved()
        if store is not None:
            study = dataclasses.replace(study, is_stored=True)
            figures = fingerprint(first.plan.scheme, first.moment.batch.block(0, 1)[0], first.time)
            saved = stack.enter_context(Store(store, study, figures, members))
        report = stack.enter_context(reporter(progress, members, "members"))
        blocks = stack.enter_context(contextlib.closing(run_blocks(study, members, saved)))
        total, whole = _gather(blocks, study, members, saved, report)
        saved.finish(result := _result(study, flat.reshape(axis), total, whole, first, cells))
    if whole.warning:
        warn(whole.warning)
    return result
