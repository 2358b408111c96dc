"""ESRI's ASCII grids, and telling the headers of other grids from mere titles.

GDAL places the grid. The numbers are read here, as GDAL takes a typing error for 0, and ignores extra ones.
"""

import contextlib
import itertools
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from ..._labels.contents import Contents
from ..._labels.variables import Variable
from ..conventions import BARE_NAME
from ..rasters import open_raster, placed
from .numerals import is_number, parse_numbers
from .rows import Line, content_lines, find_gap, split_row

_ESRI = re.compile(r"n(cols|rows)|[xy]ll(corner|center)|cellsize|nodata_value|d[xy]")
_OTHERS = re.compile(
    r"north|south|east|west|m[xy]|[xy](lower|dim|ll)|ul[xy]map|nodata"
)  # GRASS, GeoClaw, BIL
_SURFER_OR_ZMAP = re.compile(r"\s*DSAA\s|(?:!.*\s+)*@.*,\s*GRID\s*,")
_LAYOUT = "ncols, nrows, xllcorner and yllcorner (or xllcenter and yllcenter), and cellsize (or dx and dy)"
_HEAD = 4000  # characters that hold any header


def _entry(line: Line) -> tuple[str, str] | None:
    """The key and the value of a line such as "ncols 393", "north: 45:30N" or "393 ncols"."""
    words = line.text.replace('"', "").strip(" \t,;|").lower()
    if found := re.fullmatch(r"([a-z_]+)[\s:=,;|]+(\S+)", words):
        return found[1].replace("centre", "center"), found[2]
    found = re.fullmatch(r"(\S+)\s+([a-z_]+)", words)
    return (found[2], "") if found and is_number(found[1]) else None


def has_grid_header(text: str) -> bool:
    lines, comments = content_lines(text[:_HEAD])
    keys = {entry[0] for line in (*lines, *comments) if (entry := _entry(line))} - {"dx", "dy"}
    known = [key for key in keys if _ESRI.fullmatch(key) or _OTHERS.fullmatch(key)]
    return len(known) > 1 or bool(_SURFER_OR_ZMAP.match(text[:_HEAD]))


def _split(text: str) -> tuple[dict[str, float], list[Line]]:
    """The header, which may be in comments, and the lines of values."""
    lines = content_lines(text)[0]
    head = sorted(itertools.chain(*content_lines(text[:_HEAD])))
    entries = [
        (line.number, *entry) for line in head if (entry := _entry(line)) and _ESRI.fullmatch(entry[0])
    ]
    keys = sorted(key for _, key, value in entries if value and key != "nodata_value")
    sizes, places = [["cellsize"], ["dx", "dy"]], [["xllcorner", "yllcorner"], ["xllcenter", "yllcenter"]]
    if keys not in ([*size, "ncols", "nrows", *place] for size in sizes for place in places):
        raise ValueError(
            f"it has the header of a grid, but only that of an ESRI ASCII grid can be read, with {_LAYOUT}, "
            "each once and before its value; correct it, or convert the file to GeoTIFF"
        )
    header = {
        key: np.nan
        if (key, value) == ("nodata_value", "nan")
        else parse_numbers([(line, key, value)], ";")[0]
        for line, key, value in entries
    }
    for key, value in header.items():
        is_count = key in ("ncols", "nrows")
        if (is_count or key in ("cellsize", "dx", "dy")) and (value <= 0 or (is_count and value % 1)):
            raise ValueError(f"{key} must be a positive {'whole ' * is_count}number, got {value:g}")
    return header, [line for line in lines if line.number > entries[-1][0]]


def _numbers(lines: list[Line]) -> list[np.ndarray]:
    """Line by line."""
    with contextlib.suppress(ValueError):  # the usual file is spared the slow way
        rows = [np.array(line.text.split(), float) for line in lines]
        if not any("_" in line.text for line in lines):  # to Python, 1_0 is 10
            return rows
    delimiter = find_gap(lines)
    fields = [split_row(line, delimiter) for line in lines]
    cells = [
        (line.number, f"column {column}", text)
        for line, row in zip(lines, fields, strict=True)
        for column, text in enumerate(row, 1)
    ]
    numbers = np.array(parse_numbers(cells, delimiter, gaps=True))
    return np.split(numbers, np.cumsum([len(row) for row in fields])[:-1])


def _values(header: dict[str, float], lines: list[Line]) -> np.ndarray:
    """The format lets a row go on in the next line."""
    rows, height, width = _numbers(lines), int(header["nrows"]), int(header["ncols"])
    counts = [len(row) for row in rows]
    odd = [(line, n) for line, n in zip(lines, counts, strict=False) if n != width]
    is_swapped = len(lines) == width and set(counts) == {height} and 1 not in (height, width)
    if odd and (len(lines) == height or is_swapped):
        raise ValueError(f"line {odd[0][0].number} has {odd[0][1]} value(s), but ncols is {width}")
    if sum(counts) != height * width:
        raise ValueError(f"it has {sum(counts)} values, but {height} rows of {width} need {height * width}")
    values = np.concatenate(rows).reshape(height, width)
    if (fill := header.get("nodata_value")) is not None:
        # The lowest float32 is often printed with more digits in the header than below it.
        values[np.isclose(values, fill, rtol=1e-5 if abs(fill) > 1e15 else 0, atol=0)] = np.nan
    return values


def read_ascii_grid(path: Path, text: str) -> Contents:
    """The CRS is in a .prj file of the same name, if anywhere."""
    header, lines = _split(text)
    values = _values(header, lines)
    with tempfile.TemporaryDirectory(prefix="fastifd-") as folder:
        plain = Path(folder, "grid.asc")  # however the header was saved, GDAL gets it as it expects it
        entries = sorted((key, value) for key, value in header.items() if key != "nodata_value")
        plain.write_text("".join(f"{key} {value:.17g}\n" for key, value in entries) + "0 " * values.size)
        sidecars = [each for ending in (".prj", ".PRJ") if (each := path.with_suffix(ending)).is_file()]
        for sidecar in sidecars:
            shutil.copyfile(sidecar, plain.with_suffix(".prj"))
        with open_raster(plain, driver="AAIGrid") as raster:
            if sidecars and not raster.crs:
                raise ValueError(
                    f"cannot read a CRS from {sidecars[0].name}; correct that file, or remove it"
                )
            return placed(raster, {BARE_NAME: Variable(("y", "x"), values)})
