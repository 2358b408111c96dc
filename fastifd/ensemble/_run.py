"""Run an experiment's blocks and gather them, in member order."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._blocks.dispatch import dispatcher
from .._blocks.moments import Tally
from .._blocks.store import Unsaved
from .._inputs import checks
from .._inputs.arrays import FLOAT64, output
from .._linear.engine.sampling import MOST_MEMBERS
from .._runtime.progress import reporter
from ..grid import Grid, refinement
from ..models.base import Model, check_model
from ._experiment import Experiment, choose_schemes
from ._parameters import describe
from ._result import EnsembleResult, assemble
from ._store import Store


def _standard_error(squares: Tally) -> np.ndarray:
    """That of the root of their mean."""
    if squares.members == 1:
        return squares.variance()
    of_mean = np.sqrt(squares.scatter / (squares.members * (squares.members - 1.0)))
    return np.divide(of_mean, 2 * np.sqrt(squares.mean), out=np.zeros_like(of_mean), where=squares.mean > 0)


def run_ensemble(
    model: Model,
    coarse: Grid,
    fine: Grid,
    times: ArrayLike,
    members: int = 1000,
    *,
    seed: int = 0,
    schemes: Any = None,
    keep_members: bool = False,
    threads: int | None = None,
    progress: bool | Callable[[int], object] = False,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
) -> EnsembleResult:
    """Draw fields on `fine`, evolve them exactly, and measure each scheme's error on `coarse`.

    Parameters
    ----------
    model : Model
        The truth's dynamics and prior.
    coarse, fine : Grid
        The data's grid and the truth's, without open edges.
    times : float or array_like, shape (times,)
        When the errors are taken.
    members, seed : int
        Member m is member m of `model.sample(fine, members, seed=seed)`.
    schemes : optional
        Names ("ifd", "spectral", "finite_difference") or schemes, or a dict of either. By default all
        that the model has.
    keep_members : bool
        Whether to keep each member's error.
    threads : int, optional
        By default all cores that the process may use, or one for each task of an executor.
    progress : bool or callable
        True for a bar, or a function that is told how many more members are done.
    executor : optional
        A Dask client or a `concurrent.futures` executor. It changes no bit of the result.
    store : path, optional
        A Zarr folder that keeps finished work, so that a rerun resumes.

    Returns
    -------
    EnsembleResult

    Examples
    --------
    >>> result = ifd.run_ensemble(ifd.KleinGordon(), ifd.Grid(64), ifd.Grid(2048), 10.0, members=100)
    >>> result.expected["ifd"].round(4)
    array([0.062 , 1.6512])
    """
    check_model(model)
    checks.instance(coarse, Grid, "coarse", "Grid(64)")
    refinement(coarse, fine)
    if "open" in coarse.boundaries:
        raise ValueError(
            f"an ensemble needs periodic, walled or fixed axes, got {coarse}; use IFD.expected_error"
        )
    flat_times, axis = checks.times(times, "times")
    if not len(flat_times):
        raise ValueError("times is empty; pass at least one time")
    members = checks.integer(members, "members", 1, MOST_MEMBERS)
    checks.seed_word(seed)
    run_blocks = dispatcher(executor, threads)
    chosen = choose_schemes(schemes, model, coarse)
    experiment = Experiment(model, coarse, fine, flat_times, chosen, int(seed), bool(keep_members))
    count, _, size = experiment.shape
    kept = output(None, (count, len(flat_times), members, size), FLOAT64) if keep_members else None
    expected, parameters = experiment.weights(checks.thread_count(threads)).expected, describe(experiment)

    with contextlib.ExitStack() as stack:
        saved = (
            Unsaved() if store is None else stack.enter_context(Store(store, experiment, parameters, members))
        )
        report = stack.enter_context(reporter(progress or False, members, "members"))
        blocks = stack.enter_context(contextlib.closing(run_blocks(experiment, members, saved)))
        total = Tally(0, np.zeros(experiment.shape), np.zeros(experiment.shape))
        for block in blocks:
            if kept is not None and block.member_rms is not None:
                kept[:, :, total.members :][:, :, : block.tally.members] = np.moveaxis(block.member_rms, 0, 2)
            total = total.merged(block.tally)
            report(block.tally.members)
        arrays = {"rms": np.sqrt(total.mean), "stderr": _standard_error(total), "expected": expected}
        if isinstance(saved, Store):
            saved.finish(arrays, not axis)
    return assemble(
        flat_times.reshape(axis), model.components, list(chosen), members, arrays, kept, parameters
    )
