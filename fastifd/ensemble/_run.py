"""Run an experiment's blocks and gather them, in member order."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.sampling import MOST_MEMBERS
from .._inputs import checks
from .._inputs.arrays import FLOAT64, output
from ..grid import Grid, refinement
from ..models.base import Model, check_model
from ._dispatch import dispatcher
from ._experiment import Experiment, choose_schemes
from ._parameters import describe
from ._result import EnsembleResult, assemble
from ._store import Store, Unsaved
from ._tally import Tally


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

    Member m is member m of `model.sample(fine, members, seed=seed)`. `schemes` holds names ("ifd",
    "spectral", "finite_difference") or schemes, or maps names to schemes. `progress` is True for a
    bar, or a function that is told how many more members are done.

    `executor` is a Dask client or a `concurrent.futures` executor; each of its tasks then uses one
    thread, or `threads`. `store` is a Zarr folder that keeps finished work, so that a rerun resumes.
    Neither changes a bit of the result.
    """
    check_model(model)
    checks.instance(coarse, Grid, "coarse", "Grid(64)")
    refinement(coarse, fine)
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
        report = stack.enter_context(_reporter(progress, members))
        blocks = stack.enter_context(contextlib.closing(run_blocks(experiment, members, saved)))
        total = Tally(0, np.zeros(experiment.shape), np.zeros(experiment.shape))
        for block in blocks:
            if kept is not None and block.member_rms is not None:
                kept[:, :, total.members :][:, :, : block.tally.members] = np.moveaxis(block.member_rms, 0, 2)
            total = total.merged(block.tally)
            report(block.tally.members)
        arrays = {"rms": total.rms, "stderr": total.stderr, "expected": expected}
        saved.finish(arrays, not axis)
    return assemble(
        flat_times.reshape(axis), model.components, list(chosen), members, arrays, kept, parameters
    )


@contextlib.contextmanager
def _reporter(progress: bool | Callable[[int], object], members: int) -> Iterator[Callable[[int], object]]:
    if callable(progress):
        yield progress
    elif progress:
        from tqdm import tqdm

        with tqdm(total=members, unit=" members", unit_scale=True, leave=False, file=sys.stderr) as bar:
            yield bar.update
    else:
        yield lambda done: None
