"""Boil several passes of pytest-benchmark down to one row per contender, and store the rows."""

import json
from collections import defaultdict
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Row:
    contender: str
    seconds: float  # for the whole job
    throughput: float
    unit: str
    error: float | None
    peak_extra_bytes: float | None
    note: str


@dataclass(frozen=True)
class Job:
    title: str
    measured: str  # by which command, and on which machine
    rows: list[Row]


# By the name of each job's first benchmark, which stays when its title changes.
Jobs = dict[str, Job]


def _rows(contenders: list[list[dict[str, Any]]]) -> list[Row]:
    """All from one pass, as a machine's speed drifts: that with the median ratio of the first two."""
    passes = sorted(
        zip(*contenders, strict=False),
        key=lambda one: one[0]["seconds"] / one[1]["seconds"] if one[1:] else one[0]["seconds"],
    )
    middle = passes[(len(passes) - 1) // 2]
    return [Row(**{field.name: one.get(field.name) for field in fields(Row)}) for one in middle]


def summarise(passes: list[list[dict[str, Any]]], measured: str) -> Jobs:
    samples: dict[tuple[str, str], dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for benchmarks in passes:
        leaders: dict[str, dict[str, Any]] = {}
        for benchmark in benchmarks:
            leader, info = leaders.setdefault(benchmark["group"], benchmark), benchmark["extra_info"]
            seconds = benchmark["stats"]["median"] / info["share"]
            samples[leader["fullname"], leader["group"]][info["contender"]].append(
                info | {"seconds": seconds}
            )
    return {key: Job(title, measured, _rows(list(rows.values()))) for (key, title), rows in samples.items()}


def load(path: Path) -> Jobs:
    stored = json.loads(path.read_text()) if path.exists() else {}
    return {
        key: Job(job["title"], job["measured"], [Row(**row) for row in job["rows"]])
        for key, job in stored.items()
    }


def save(jobs: Jobs, path: Path) -> None:
    path.write_text(json.dumps(jobs, default=asdict, indent=1) + "\n")
