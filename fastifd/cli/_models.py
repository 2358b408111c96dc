"""The table of all that --model may name, and the flags that each one takes."""

import argparse
import functools
import math
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

from .._inputs import checks
from ..models import AdvectionDiffusion, KleinGordon, Schrodinger, ShallowWater, Static
from ..priors import Matern
from ._options import flag, numbers

# A linear model; a law that needs a fitted prior; a classic problem of gas or water; a flow in a file.
Family = Literal["linear", "law", "problem", "flow"]


class Entry(NamedTuple):
    """`make` takes the `parameters` that were given. The rest are the defaults of `compare`."""

    family: Family
    make: Callable[..., Any]
    parameters: tuple[str, ...]
    options: tuple[str, ...] = ()  # the other flags that not all models take
    cells: tuple[int, ...] = (64,)
    length: float = 2 * math.pi
    time: float = 10.0
    boundary: str = "periodic"


def _nonlinear(name: str, **parameters: Any) -> Any:
    from .. import nonlinear  # the other models start faster without it

    return getattr(nonlinear, name)(**parameters)


def _burgers(viscosity: float = 0.04) -> Any:
    return _nonlinear("Burgers", viscosity=checks.positive(viscosity, "--viscosity"))


_PRIOR = {"smoothness": "smoothness", "correlation_length": "length", "variance": "variance"}
_GAS = functools.partial(_nonlinear, "Euler"), ("gamma",)
_WATER = functools.partial(_nonlinear, "ShallowWater"), ("gravity",)
_FLAMES = functools.partial(_nonlinear, "KuramotoSivashinsky"), ()
_linear = functools.partial(Entry, "linear", options=("length", "tolerance", "store", "workers", "scheduler"))
_law = functools.partial(Entry, "law", options=("length",), cells=(32,))
_problem = functools.partial(Entry, "problem", cells=(100,), length=1.0, boundary="open")

MODELS = {
    "klein-gordon": _linear(KleinGordon, ("mass", "beta", "speed")),
    "advection-diffusion": _linear(AdvectionDiffusion, ("velocity", "diffusivity", *_PRIOR)),
    "schrodinger": _linear(Schrodinger, ("mass", *_PRIOR)),
    "linear-shallow-water": _linear(ShallowWater, ("gravity", "depth", "coriolis", *_PRIOR), cells=(16, 16)),
    "static": _linear(Static, tuple(_PRIOR)),
    "burgers": _law(_burgers, ("viscosity",)),
    "kuramoto-sivashinsky": _law(*_FLAMES, length=64.0, time=20.0),
    "sod": _problem(*_GAS, time=0.2),
    "shu-osher": _problem(*_GAS, cells=(200,), length=10.0, time=1.8),
    "dam-break": _problem(*_WATER, time=0.07),
    "explosion": _problem(*_GAS, cells=(60, 60), time=0.125),
    "euler": Entry("flow", *_GAS, ("length", "scheme")),
    "water": Entry("flow", *_WATER, ("length", "scheme", "bottom")),
}
_OLDER_NAMES = {"shallow-water": "linear-shallow-water"}
_PARAMETERS = {
    "mass": "default 1",
    "beta": "the inverse temperature (default 1)",
    "speed": "default 1",
    "velocity": "one number, or one per axis as in 1,0.5 (default 1)",
    "diffusivity": "default 0.01",
    "gravity": "default 9.81, but 1 for linear-shallow-water",
    "depth": "default 1",
    "coriolis": "default 1",
    "smoothness": "of the Matérn prior (default 2.5)",
    "correlation_length": "of the Matérn prior: one number, or one per axis (default 1)",
    "variance": "of the Matérn prior (default 1)",
    "viscosity": "default 0.04",
    "gamma": "default 1.4",
}


def add_options(parser: argparse.ArgumentParser, families: Collection[Family]) -> None:
    models = {name: entry for name, entry in MODELS.items() if entry.family in families}
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        type=lambda name: _OLDER_NAMES.get(name, name),
        choices=models,
        default="klein-gordon",
        help="default: %(default)s",
    )
    for name, text in _PARAMETERS.items():
        if takers := [model for model, entry in models.items() if name in entry.parameters]:
            kind = numbers if name in ("velocity", "correlation_length") else float
            add(flag(name), type=kind, metavar="X", help=f"{', '.join(takers)}: {text}")
    add("--tolerance", type=float, metavar="X", help="for IFD's alias sums, where they are cut")


def build(arguments: argparse.Namespace) -> Any:
    """The model or law. A flag that only others take is refused."""
    entry = MODELS[arguments.model]
    special = {name for each in MODELS.values() for name in (*each.parameters, *each.options)}
    given = {name: value for name, value in vars(arguments).items() if name in special and value is not None}
    for name in (name for name in given if name not in (*entry.parameters, *entry.options)):
        own = ", ".join(map(flag, entry.parameters)) * (name in _PARAMETERS)
        raise ValueError(
            f"{flag(name)} does not apply to {arguments.model}" + f", which takes {own}" * bool(own)
        )
    given = {name: value for name, value in given.items() if name in entry.parameters}
    if prior := {field: given.pop(name) for name, field in _PRIOR.items() if name in given}:
        given["spectrum"] = Matern(**prior)
    return entry.make(**given)
