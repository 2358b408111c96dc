"""The figures as Markdown."""

import math
from dataclasses import replace

from figures import Job, Jobs, Row
from harness import is_peer
from shown import HEADLINES, TABLES

_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_ROUND_OFF = 1e-12


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def ratio(row: Row, first: Row) -> float:
    """Of the two times as they are printed, so that a reader who divides them finds the same."""
    return _rounded(row.seconds) / _rounded(first.seconds)


def as_factor(value: float) -> str:
    return f"{_rounded(value, 2):,.10g}×"


def _with_prefix(value: float, least: int, most: int) -> str:
    power = min(max(math.floor(math.log(value, 1000)), least), most)
    return f"{_rounded(value / 1000**power):,.10g} {_PREFIXES[power]}"


def _cells(row: Row, first: Row, notes: list[str]) -> dict[str, str]:
    mark = f"<sup>{notes.index(row.note) + 1}</sup>" if row.note else ""
    return {
        "Contender": row.contender + mark,
        "Time": f"{_with_prefix(row.seconds, -3, 0)}s",
        "Ratio": as_factor(ratio(row, first)),
        "Error": f"{row.error:.0e}" if row.error and row.error > _ROUND_OFF else "",
        "Extra memory": ""
        if row.peak_extra_bytes is None
        else f"{_with_prefix(row.peak_extra_bytes, 2, 3)}B",
    }


def _table(jobs: list[Job]) -> str:
    notes = list(dict.fromkeys(row.note for job in jobs for row in job.rows if row.note))
    cells = [
        {"Job": "" if index else job.title} | _cells(row, job.rows[0], notes)
        for job in jobs
        for index, row in enumerate(job.rows)
    ]
    columns = [name for name in cells[0] if any(line[name] for line in cells)]
    alignments = ["---" if name in ("Job", "Contender") else "--:" for name in columns]
    lines = [columns, alignments, *([line[name] for name in columns] for line in cells)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    footnotes = "\n".join(f"{number}. {note}" for number, note in enumerate(notes, 1))
    return f"{table}\n\n{footnotes}".strip()


def _summary(jobs: Jobs) -> str:
    """A line for each headline job that was measured beside a peer."""
    lines = ["| Job | fastifd | Against the fastest peer |", "| --- | --: | --- |"]
    for name, title in HEADLINES.items():
        rows = jobs[name].rows if name in jobs else []
        if peers := [row for row in rows if is_peer(row.contender)]:
            own, peer = rows[0], min(peers, key=lambda row: row.seconds)
            throughput = f"{_with_prefix(own.throughput, 0, 3).strip()} {own.unit}"
            if own.seconds <= peer.seconds:
                verdict = f"{as_factor(ratio(peer, own))} as fast"
            else:
                verdict = f"{as_factor(ratio(own, peer))} as slow"
            lines.append(f"| {title} | {throughput} | {verdict} as {peer.contender} |")
    return "\n".join(lines)


def _without(job: Job, contenders: list[str]) -> Job:
    return replace(job, rows=[row for row in job.rows if row.contender not in contenders])


def _with_section(page: str, name: str, content: str) -> str:
    """The page, with `content` between the markers of that name."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.partition(start)
    _, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"performance.md must hold {start} and then {end}")
    return f"{before}{start}\n\n{content}\n\n{end}{after}"


def filled(page: str, jobs: Jobs) -> str:
    """The page, with all its tables printed anew."""
    jobs = {key.removeprefix("bench/"): job for key, job in jobs.items()}
    page = _with_section(page, "summary", _summary(jobs))
    for marker, left_out in TABLES.items():
        shown = [_without(jobs[name], left_out[name]) for name in left_out if name in jobs]
        page = _with_section(page, marker, _table(shown) if shown else "Not measured.")
    return _with_section(page, "machines", "\n\n".join(dict.fromkeys(job.measured for job in jobs.values())))
