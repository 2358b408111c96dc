"""The options that several commands share."""

import argparse
import re
from collections.abc import Collection
from typing import Any

from ..grid import BOUNDARIES
from ..models import AdvectionDiffusion, KleinGordon, Model, Schrodinger, ShallowWater, Static
from ..priors import Matern

_PRIOR = {"smoothness": "smoothness", "correlation_length": "length", "variance": "variance"}
_MODELS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "klein-gordon": (KleinGordon, ("mass", "beta", "speed")),
    "advection-diffusion": (AdvectionDiffusion, ("velocity", "diffusivity", *_PRIOR)),
    "schrodinger": (Schrodinger, ("mass", *_PRIOR)),
    "shallow-water": (ShallowWater, ("gravity", "depth", "coriolis", *_PRIOR)),
    "static": (Static, tuple(_PRIOR)),
}
_HELP = {
    "mass": "klein-gordon, schrodinger (default 1)",
    "beta": "klein-gordon: inverse temperature (default 1)",
    "speed": "klein-gordon (default 1)",
    "velocity": "advection-diffusion: one number, or one per axis as in 1,0.5 (default 1)",
    "diffusivity": "advection-diffusion (default 0.01)",
    "gravity": "shallow-water (default 1); water, dam-break (9.81)",
    "depth": "shallow-water (default 1)",
    "coriolis": "shallow-water (default 1)",
    "smoothness": "of the Matérn prior, for all but klein-gordon (default 2.5)",
    "correlation_length": "of the Matérn prior: one number, or one per axis (default 1)",
    "variance": "of the Matérn prior (default 1)",
}
MODEL_OPTIONS = (*_HELP, "tolerance")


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


def add_model(parser: argparse.ArgumentParser, more: tuple[str, ...] = ()) -> None:
    """`more` names the models that the command builds itself."""
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model", choices=[*_MODELS, *more], default="klein-gordon", help="default: %(default)s"
    )
    for name, text in _HELP.items():
        kind = numbers if name in ("velocity", "correlation_length") else float
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar="X", help=text)
    group.add_argument(
        "--tolerance", type=float, metavar="X", help="for IFD's alias sums, where they are cut"
    )


def refuse_unused(arguments: argparse.Namespace, names: Collection[str]) -> None:
    for name, value in vars(arguments).items():
        if name in names and value is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {arguments.model}")


def build_model(arguments: argparse.Namespace) -> Model:
    kind, known = _MODELS[arguments.model]
    given = {name: value for name in _HELP if (value := getattr(arguments, name)) is not None}
    for name in given.keys() - known:
        options = ", ".join(f"--{option}" for option in known).replace("_", "-")
        raise ValueError(
            f"--{name.replace('_', '-')} does not apply to {arguments.model}, which takes {options}"
        )
    if prior := {field: given.pop(name) for name, field in _PRIOR.items() if name in given}:
        given["spectrum"] = Matern(**prior)
    return kind(**given)
