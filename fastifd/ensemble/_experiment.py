"""The experiment that every member goes through, and its division into pieces."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastifd_kernels._ensemble.errors import GROUP, TILE, square_errors

from .._engine import fourier
from .._engine.sampling import Stream
from .._inputs import checks
from .._runtime.immutable import Immutable
from .._runtime.memory import require_memory
from .._runtime.threads import run_tasks
from ..grid import Grid
from ..models import Model
from ..schemes import IFD, FiniteDifference, Scheme, Spectral
from ..schemes._errors import BandLimitedTruth
from ._tally import Block, Tally

SCHEMES: dict[str, type[Scheme]] = {"ifd": IFD, "spectral": Spectral, "finite_difference": FiniteDifference}

# In multiply-adds: a few milliseconds for a thread, and about a third of a second for a worker.
# Stored runs depend on how members are grouped, so these never change.
_PIECE_WORK, _BLOCK_WORK = 2**26, 2**33


def choose_schemes(schemes: Any, model: Model, grid: Grid) -> dict[str, Scheme]:
    """From None, names, schemes, or a mapping from names to schemes."""
    if schemes is None:
        schemes = [name for name in SCHEMES if name != "finite_difference" or model._has_stencil]
    if isinstance(schemes, str | Scheme):
        schemes = [schemes]
    if not isinstance(schemes, Iterable):
        raise TypeError(f"schemes must be names, schemes, or a dict of schemes, got {schemes!r}")
    names = {kind: name for name, kind in SCHEMES.items()}
    pairs: Iterable[Any] = (
        schemes.items() if isinstance(schemes, Mapping) else [(names.get(type(s), s), s) for s in schemes]
    )
    chosen: dict[str, Scheme] = {}
    for name, scheme in pairs:
        if isinstance(scheme, str):
            if scheme not in SCHEMES:
                raise ValueError(f"unknown scheme {scheme!r}; choose from {', '.join(SCHEMES)}")
            scheme = SCHEMES[scheme](model, grid)
        checks.instance(scheme, Scheme, "each scheme", "IFD(model, grid), or a name")
        checks.instance(name, str, "a scheme's name", "'ifd'")
        if scheme.grid != grid or scheme.model.components != model.components or scheme.response != "average":
            raise ValueError(f"scheme {name!r} must take cell averages of {model.components} on {grid}")
        if name in chosen:
            raise ValueError(f"scheme {name!r} comes twice; pass a dict to give each its own name")
        chosen[name] = scheme
    if not chosen:
        raise ValueError(f"schemes is empty; choose from {', '.join(SCHEMES)}")
    return chosen


class _Weights:
    """The experiment as the kernel takes it, and its expected errors."""

    def __init__(self, experiment: "Experiment", threads: int) -> None:
        model, coarse, times = experiment.model, experiment.coarse, experiment.times
        truth = BandLimitedTruth(model, coarse, experiment.fine, "average", times, threads)
        tables = [scheme._table(times, threads) for scheme in experiment.schemes.values()]
        self.expected = np.sqrt([truth.variance(table) for table in tables])

        (count, rows, _), size = truth.surprise.shape, len(model.components)
        numbers = fourier.mode_numbers(truth.nesting.index)
        tags = Stream.PRIOR + np.tile(np.arange(size), numbers.shape[1])
        if truth.is_forced:
            numbers, tags = np.c_[numbers, numbers[:, 0]], np.r_[tags, Stream.FORCING + np.arange(size)]
        steps = np.diff([truth.baseline, *tables], axis=0)
        dtype = np.result_type(steps, truth.surprise)
        differences = np.zeros((count, len(tables), rows, size), dtype)
        differences[:, :, : truth.rows] = np.moveaxis(steps, 2, 0).reshape(count, len(tables), -1, size)
        parseval = np.sqrt(fourier.multiplicity(coarse))[:, None, None]
        start = np.pad(truth.start * parseval, ((0, 0), (0, -size % TILE), (0, 0)))
        truth.surprise *= parseval
        weights = (
            array.astype(dtype, copy=False).view(float) for array in (start, truth.surprise, differences)
        )
        live = np.where(truth.start[:, :, size:].any(axis=(1, 2)) | truth.is_forced, len(tags), size)
        self.rows = rows
        seed = checks.seed_word(experiment.seed)
        self.arrays: tuple[Any, ...] = (np.repeat(numbers, size, axis=1), tags, live, *weights, seed)


@dataclass(frozen=True, eq=False)
class Experiment(Immutable):
    """Draw on `fine`, evolve exactly, average onto `coarse`, and take each scheme's error."""

    model: Model
    coarse: Grid
    fine: Grid
    times: np.ndarray
    schemes: dict[str, Scheme]
    seed: int
    keep_members: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.schemes), len(self.times), len(self.model.components)

    @property
    def _member_work(self) -> int:
        _, times, size = self.shape
        per_cell = times * size * size + 60 * size  # the products, and drawing the normals
        return (self.fine.size + 8 * self.coarse.size + 128) * per_cell

    @property
    def piece_members(self) -> int:
        return 16 * min(max(1, _PIECE_WORK // (16 * self._member_work)), 256)

    @property
    def block_members(self) -> int:
        return self.piece_members * min(max(1, _BLOCK_WORK // (self.piece_members * self._member_work)), 128)

    def members_in(self, block: int, members: int) -> int:
        return min(self.block_members, members - block * self.block_members)

    def blocks(self, members: int) -> range:
        return range(-(-members // self.block_members))

    def weights(self, threads: int) -> _Weights:
        _, times, size = self.shape
        need = 16 * (times + TILE) * size * size * (self.fine.size + 8 * self.coarse.size)
        require_memory(need, f"the weights for {times} times on {self.fine}", "ask for fewer times per run")
        return self._keep("_kept_weights", lambda: _Weights(self, threads))

    def _simulate_piece(self, weights: _Weights, first: int, count: int) -> tuple[Tally, np.ndarray | None]:
        schemes, times, size = self.shape
        moments = np.empty((2, schemes, times * size))
        squares = np.zeros((-(-count // GROUP), schemes, weights.rows, GROUP))
        if not square_errors(*weights.arrays, first, count, squares, moments):  # type: ignore[call-arg]
            raise ValueError("the errors overflow float64; shorten the times or scale the prior down")
        tally = Tally(count, *moments.reshape(2, *self.shape))
        if not self.keep_members:
            return tally, None
        by_member = np.sqrt(np.moveaxis(squares[:, :, : times * size], -1, 1))
        return tally, by_member.reshape(-1, *self.shape)[:count]

    def simulate(self, blocks: Sequence[int], members: int, threads: int) -> list[Block]:
        """Those blocks of a run of `members`."""
        weights, size, piece = self.weights(threads), self.block_members, self.piece_members
        firsts = [range(block * size, min(members, (block + 1) * size), piece) for block in blocks]
        jobs = [first for some in firsts for first in some]
        tallies: dict[int, Tally] = {}
        kept: dict[int, Any] = {}

        def task(job: int) -> None:
            first = jobs[job]
            tallies[first], kept[first] = self._simulate_piece(weights, first, min(piece, members - first))

        run_tasks(task, len(jobs), threads)
        return [
            Block(
                block,
                functools.reduce(Tally.merged, [tallies[first] for first in some]),
                np.concatenate([kept[first] for first in some]) if self.keep_members else None,
            )
            for block, some in zip(blocks, firsts, strict=True)
        ]
