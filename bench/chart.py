"""The headline jobs as bars: each contender's time over fastifd's."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from figures import Row
from harness import is_own, is_peer
from tables import rounded

_COLUMNS = 3


def _colour(contender: str) -> str:
    return "#0072b2" if is_own(contender) else "#e69f00" if is_peer(contender) else "#aaaaaa"


def draw(jobs: list[tuple[str, list[Row]]], path: Path) -> None:
    jobs = sorted(jobs, key=lambda job: -len(job[1]))  # panels of like height share a line
    heights = [len(rows) for _, rows in jobs[::_COLUMNS]]
    figure = Figure(figsize=(12, 0.6 + 0.24 * sum(heights) + 0.6 * len(heights)), layout="constrained")
    layout = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights)
    ratios = [row.ratio for _, rows in jobs for row in rows]
    left = 10 ** math.floor(math.log10(min(ratios)) - 0.1)
    for index, (job, unsorted) in enumerate(jobs):
        axes, rows = figure.add_subplot(layout[index]), sorted(unsorted, key=lambda row: row.ratio)
        names = [row.contender for row in rows]
        bars = axes.barh(
            names, [row.ratio for row in rows], color=[_colour(name) for name in names], log=True
        )
        axes.bar_label(bars, [f"{rounded(row.ratio)}×" for row in rows], padding=3, fontsize=9)
        axes.set(xlim=(left, 20 * max(ratios)), ylim=(heights[index // _COLUMNS] - 0.4, -0.6))
        axes.set_title(job.replace(", ", "\n", 1), loc="left", fontsize=10)
        axes.xaxis.set_visible(False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(
        "Time relative to fastifd, on a log scale: shorter is faster. Grey is the machine's limit."
    )
    figure.savefig(path, dpi=110)
