"""The headline jobs as bars: each contender's time over fastifd's."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from figures import Job
from harness import is_own, is_peer
from tables import as_factor, ratio

_COLUMNS = 3


def _colour(contender: str) -> str:
    return "#0072b2" if is_own(contender) else "#e69f00" if is_peer(contender) else "#aaaaaa"


def draw(jobs: list[Job], path: Path) -> None:
    jobs = sorted(jobs, key=lambda job: -len(job.rows))  # panels of like height share a line
    heights = [len(job.rows) for job in jobs[::_COLUMNS]]
    figure = Figure(figsize=(12, 0.6 + 0.24 * sum(heights) + 0.6 * len(heights)), layout="constrained")
    layout = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights)
    all_ratios = [ratio(row, job.rows[0]) for job in jobs for row in job.rows]
    left, right = 10 ** math.floor(math.log10(min(all_ratios)) - 0.1), 20 * max(all_ratios)
    for index, job in enumerate(jobs):
        axes, rows = figure.add_subplot(layout[index]), sorted(job.rows, key=lambda row: row.seconds)
        names, ratios = [row.contender for row in rows], [ratio(row, job.rows[0]) for row in rows]
        bars = axes.barh(names, ratios, color=[_colour(name) for name in names], log=True)
        axes.bar_label(bars, [as_factor(one) for one in ratios], padding=3, fontsize=9)
        axes.set(xlim=(left, right), ylim=(heights[index // _COLUMNS] - 0.4, -0.6))
        axes.set_title(job.title.replace(", ", "\n", 1), loc="left", fontsize=10)
        axes.xaxis.set_visible(False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(
        "Time relative to fastifd, on a log scale: shorter is faster. Grey is the machine's limit."
    )
    figure.savefig(path, dpi=110)
