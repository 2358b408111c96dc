"""The options that several commands share."""

import argparse
import re
from typing import Any

from ..grid import BOUNDARIES


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def cells(text: str) -> tuple[int, ...]:
    """64, or 32x48."""
    return tuple(int(part) for part in re.split("[xX,]", text))


def numbers(text: str) -> tuple[float, ...]:
    """1.5, or 1.5,2."""
    return tuple(float(part) for part in re.split("[xX,]", text))


def new_command(commands: Any, name: str, summary: str, run: Any) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
    parser._negative_number_matcher = re.compile(r"^-\.?\d")  # argparse takes -1e3 for an option  # noqa: SLF001
    parser.set_defaults(run=run)
    return parser


def one_or_several(values: tuple[float, ...]) -> Any:
    return values if values[1:] else values[0]


def words(text: str) -> tuple[str, ...]:
    """wall, or periodic,wall."""
    return tuple(part.strip() for part in text.split(","))


def add_boundary(parser: argparse.ArgumentParser, default: str = "periodic") -> None:
    parser.add_argument(
        "--boundary",
        type=words,
        metavar="KIND",
        help=f"{', '.join(BOUNDARIES)}; one word, or one per axis as in periodic,wall (default: {default})",
    )


def add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: as many as this process may use")
