"""The experiment that every member goes through, and its division into pieces."""

import functools
import math
import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._ensemble.tiles import GROUP, TILE

from .._blocks.dispatch import TASKS_PER_SLOT
from .._blocks.moments import Tally
from .._inputs import checks
from .._linear.covariance.assumptions import Assumptions
from .._linear.engine.images import mirrors
from .._runtime.cache import recall
from .._runtime.immutable import Immutable
from .._runtime.memory import aligned_zeros, require_memory
from .._runtime.threads import run_tasks
from ..grid import Grid, refinement
from ..models import Model
from ..schemes import IFD, FiniteDifference, Scheme, Spectral
from ..schemes.base import tables_of
from ._weights import ErrorWeights

SCHEMES: dict[str, type[Scheme]] = {"ifd": IFD, "spectral": Spectral, "finite_difference": FiniteDifference}

# In multiply-adds: a few milliseconds for a thread, and about a third of a second for a worker.
# Stored runs depend on how members are grouped, so these never change.
_PIECE_WORK, _BLOCK_WORK = 2**26, 2**33


class Block(NamedTuple):
    """The unit of work that is sent to a worker and saved."""

    number: int
    tally: Tally  # of the members' mean square errors, as [scheme, time, component]
    member_rms: np.ndarray | None  # [member, scheme, time, component]


def choose_schemes(schemes: Any, model: Model, grid: Grid) -> dict[str, Scheme]:
    """From None, names, schemes, or a mapping from names to schemes."""
    if schemes is None:
        schemes = [name for name in SCHEMES if name != "finite_difference" or model.has_stencil]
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
    def _images(self) -> int:
        return 2 ** sum(mirrors(self.coarse))

    @property
    def _member_work(self) -> int:
        _, times, size = self.shape
        per_cell = times * size * size + 60 * size  # the products, and drawing the normals
        return (self.fine.size + 8 * self.coarse.size + 128) * per_cell * self._images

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

    def blocks_at_once(self, threads: int) -> int:
        return math.ceil(TASKS_PER_SLOT * threads * self.piece_members / self.block_members)

    def tasks(self, blocks: list[int]) -> list[list[int]]:
        """Threads share the pieces of all."""
        return [blocks]

    def parcel(self) -> bytes:
        return pickle.dumps(self)

    def prepare(self, threads: int) -> None:
        self.weights(threads)

    def weights(self, threads: int) -> ErrorWeights:
        _, times, size = self.shape
        need = 16 * (times + TILE) * size * size * (self.fine.size + 8 * self.coarse.size) * self._images
        require_memory(need, f"the weights for {times} times on {self.fine}", "ask for fewer times per run")

        def build() -> ErrorWeights:
            tables = [tables_of(scheme).operator(self.times, threads) for scheme in self.schemes.values()]
            truth = Assumptions(self.model, self.coarse, "average")
            return ErrorWeights(truth, refinement(self.coarse, self.fine), self.times, tables, threads)

        return recall(self, "weights", build)

    def _simulate_piece(
        self, weights: ErrorWeights, first: int, count: int
    ) -> tuple[Tally, np.ndarray | None]:
        schemes, times, size = self.shape
        moments = np.empty((2, schemes, times * size))
        squares = aligned_zeros(-(-count // GROUP), schemes, weights.rows, GROUP)
        if not weights.kernel(*weights.arrays, checks.seed_word(self.seed), first, count, squares, moments):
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
