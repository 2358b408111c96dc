"""Run an experiment's blocks and gather them, in member order."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import FLOAT64, output
from .._sampling import MOST_MEMBERS
from .._threads import thread_count
from ..grid import Grid, refinement
from ..models.base import Model, check_model
from ._experiment import Experiment, choose_schemes
from ._result import EnsembleResult
from ._tally import Block, Tally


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
) -> EnsembleResult:
    """Draw fields on `fine`, evolve them exactly, and measure each scheme's error on `coarse`.

    Member m is member m of `model.sample(fine, members, seed=seed)`. `schemes` holds names ("ifd",
    "spectral", "finite_difference") or schemes, or maps names to schemes. `progress` is True for a
    bar, or a function that is told how many more members are done.
    """
    check_model(model)
    _checks.instance(coarse, Grid, "coarse", "Grid(64)")
    refinement(coarse, fine)
    flat_times, axis = _checks.times(times, "times")
    if not len(flat_times):
        raise ValueError("times is empty; pass at least one time")
    members, threads = _checks.integer(members, "members", 1, MOST_MEMBERS), thread_count(threads)
    _checks.seed_word(seed)
    chosen = choose_schemes(schemes, model, coarse)
    experiment = Experiment(model, coarse, fine, flat_times, chosen, int(seed), bool(keep_members))
    count, _, size = experiment.shape
    kept = output(None, (count, len(flat_times), members, size), FLOAT64) if keep_members else None
    expected = experiment.weights(threads).expected

    total: Tally | None = None
    with _reporter(progress, members) as report:
        for block in _in_process(experiment, members, threads):
            if kept is not None and block.member_rms is not None:
                first = block.number * experiment.block_members
                kept[:, :, first : first + block.tally.members] = np.moveaxis(block.member_rms, 0, 2)
            total = block.tally if total is None else total.merged(block.tally)
            report(block.tally.members)
    assert total is not None

    def by_scheme(values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: part.reshape(axis + part.shape[1:]) for name, part in zip(chosen, values, strict=True)}

    return EnsembleResult(
        flat_times.reshape(axis), model.components, members, by_scheme(total.rms), by_scheme(total.stderr),
        by_scheme(expected), None if kept is None else by_scheme(kept), {},
    )  # fmt: skip


def _in_process(experiment: Experiment, members: int, threads: int) -> Iterator[Block]:
    blocks = range(math.ceil(members / experiment.block_members))
    step = math.ceil(4 * threads * experiment.piece_members / experiment.block_members)
    for start in range(0, len(blocks), step):
        yield from experiment.simulate(blocks[start : start + step], members, threads)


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
