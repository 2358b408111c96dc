"""A Zarr folder that keeps a run's finished blocks, and at the end its results. Format 1.

Only the process that calls `run_ensemble` writes. A block's moments and its count of members share one
checksummed chunk, written last and atomically, so a block is either whole or absent.
"""

import contextlib
import os
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._runtime.extras import require
from .._runtime.files import draft_of
from ._experiment import Experiment
from ._parameters import difference
from ._result import DIMENSIONS, MEMBER_DIMENSIONS, STATISTICS, check_header, header
from ._tally import Block, Tally

_BLOCKS = "progress/blocks"


class Unsaved:
    """Stands in where a run has no store."""

    def read(self, block: int) -> Block | None:
        return None

    def write(self, block: Block) -> None:
        pass

    def finish(self, results: dict[str, np.ndarray], scalar_time: bool) -> None:
        pass


def _create(
    group: Any, name: str, dimensions: tuple[str, ...], shape: tuple[int, ...], chunks: tuple[int, ...]
) -> Any:
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype="f8",
        fill_value=np.nan,
        compressors={"id": "crc32"},
        attributes={"_ARRAY_DIMENSIONS": dimensions},
        overwrite=True,
    )


class Store(Unsaved):
    def __init__(
        self, path: str | os.PathLike[str], experiment: Experiment, parameters: dict[str, Any], members: int
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"store must be the path of a folder, such as 'run.zarr', got {path!r}")
        self._zarr, self._path = require("zarr", "io"), Path(path)
        self._experiment, self._members = experiment, members
        if not self._path.exists() or (self._path.is_dir() and not any(self._path.iterdir())):
            self._lay_out(parameters)
        try:
            stored = check_header(self._open("r").attrs, str(path))
        except (FileNotFoundError, NotADirectoryError, TypeError, ValueError) as error:
            if "upgrade fastifd" in str(error):
                raise
            raise ValueError(f"{path} exists and is not a fastifd ensemble; choose another store") from None
        if (differs := difference(stored, parameters)) is not None:
            raise ValueError(
                f"the store {path} was made with other parameters: {differs}; choose another store"
            )

    def _open(self, mode: str) -> Any:
        return self._zarr.open_group(self._path, mode=mode, zarr_format=2, use_consolidated=False)

    def _lay_out(self, parameters: dict[str, Any]) -> None:
        experiment = self._experiment
        (schemes, times, size), block = experiment.shape, experiment.block_members
        with draft_of(self._path) as draft:
            group = self._zarr.open_group(draft, mode="w-", zarr_format=2, attributes=header(parameters))
            labels = list(experiment.schemes), experiment.times, experiment.model.components
            for name, values in zip(DIMENSIONS, labels, strict=True):
                group.create_array(
                    name, data=np.array(values), fill_value=None, attributes={"_ARRAY_DIMENSIONS": [name]}
                )
            _create(
                group,
                _BLOCKS,
                ("block", "moment", *DIMENSIONS),
                (0, 3, *experiment.shape),
                (1, 3, *experiment.shape),
            )
            if experiment.keep_members:
                _create(
                    group,
                    "member_rms",
                    MEMBER_DIMENSIONS,
                    (schemes, times, 0, size),
                    (schemes, times, block, size),
                )
            (draft / _BLOCKS / "lock").touch()
            self._zarr.consolidate_metadata(draft, zarr_format=2)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._lock(stack)
            self._group = self._open("r+")
            # A finished run with more members already holds all that this one could add.
            self._is_superseded = self._group.attrs.get("members", 0) > self._members
            self._blocks = self._group[_BLOCKS]
            self._kept = self._group["member_rms"] if self._experiment.keep_members else None
            self._known = self._blocks.shape[0]
            if self._group.attrs.get("members", 0) < self._members:
                self._extend()
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._exit.close()

    def _lock(self, stack: contextlib.ExitStack) -> None:
        file = stack.enter_context((self._path / _BLOCKS / "lock").open("a"))
        try:
            os.lockf(file.fileno(), os.F_TLOCK, 0)  # the system frees it when the process dies
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another run is using the store {self._path}; wait for it to end") from None
        except (OSError, AttributeError):  # a file system without locks
            pass

    def _extend(self) -> None:
        for name in STATISTICS:
            if (self._path / name).exists():
                del self._group[name]
        self._group.attrs.put({name: value for name, value in self._group.attrs.items() if name != "members"})
        blocks = len(self._experiment.blocks(self._members))
        if blocks > self._known:
            self._blocks.resize((blocks, *self._blocks.shape[1:]))
        if self._kept is not None and self._kept.shape[2] < self._members:
            self._kept.resize((*self._kept.shape[:2], self._members, self._kept.shape[3]))
        self._zarr.consolidate_metadata(self._path, zarr_format=2)

    def _tally(self, block: int) -> Tally | None:
        if block >= self._known:
            return None
        try:
            members, mean, scatter = self._blocks[block]
        except (RuntimeError, ValueError, IndexError):  # a damaged chunk is computed again
            return None
        return None if np.isnan(members).any() else Tally(int(members.flat[0]), mean, scatter)

    def _place(self, block: int, members: int) -> tuple[slice, ...]:
        first = block * self._experiment.block_members
        return slice(None), slice(None), slice(first, first + members)

    def read(self, block: int) -> Block | None:
        tally = self._tally(block)
        if tally is None or tally.members != self._experiment.members_in(block, self._members):
            return None
        if self._kept is None:
            return Block(block, tally, None)
        try:
            kept = self._kept[self._place(block, tally.members)]
        except (RuntimeError, ValueError, IndexError):
            (self._path / "member_rms" / f"0.0.{block}.0").unlink()
            return None
        return None if np.isnan(kept).any() else Block(block, tally, np.moveaxis(kept, 2, 0))

    def write(self, block: Block) -> None:
        earlier, tally = self._tally(block.number), block.tally
        if self._is_superseded or (earlier is not None and earlier.members > tally.members):
            return
        if self._kept is not None and block.member_rms is not None:
            self._kept[self._place(block.number, tally.members)] = np.moveaxis(block.member_rms, 0, 2)
        self._blocks[block.number] = np.stack(
            [np.full_like(tally.mean, tally.members), tally.mean, tally.scatter]
        )

    def finish(self, results: dict[str, np.ndarray], scalar_time: bool) -> None:
        if self._is_superseded:
            return
        for name, values in results.items():
            _create(self._group, name, DIMENSIONS, values.shape, values.shape)[...] = values
        self._group.attrs.update(members=self._members, scalar_time=int(scalar_time))
        self._zarr.consolidate_metadata(self._path, zarr_format=2)
