"""Boil several passes of pytest-benchmark down to one row per contender."""

import statistics
from collections import defaultdict
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    section: str
    contender: str
    seconds: float  # for the whole job
    throughput: float
    unit: str
    ratio: float  # time per unit of work, over that of the job's first contender
    error: float | None
    peak_extra_bytes: float | None
    note: str


# The rows of each job, by the name of its first benchmark, which stays when its title changes.
Jobs = dict[str, tuple[str, list[Row]]]


def _row(passes: list[dict[str, Any]]) -> Row:
    def median(name: str) -> Any:
        return statistics.median(one[name] for one in passes) if name in passes[0] else None

    labels = {name: passes[0][name] for name in ("section", "contender", "unit", "note")}
    numbers = ("seconds", "throughput", "ratio", "error", "peak_extra_bytes")
    return Row(**labels, **{name: median(name) for name in numbers})


def summarise(passes: list[list[dict[str, Any]]]) -> Jobs:
    """Ratios are taken within a pass, between neighbours in time, as a machine's speed drifts."""
    samples: dict[tuple[str, str], dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for benchmarks in passes:
        leaders: dict[str, dict[str, Any]] = {}
        for benchmark in benchmarks:
            leader, info = leaders.setdefault(benchmark["group"], benchmark), benchmark["extra_info"]
            derived = {
                "seconds": benchmark["stats"]["median"] / info["share"],
                "ratio": leader["extra_info"]["throughput"] / info["throughput"],
            }
            samples[leader["fullname"], leader["group"]][info["contender"]].append(info | derived)
    return {key: (title, [_row(some) for some in rows.values()]) for (key, title), rows in samples.items()}
