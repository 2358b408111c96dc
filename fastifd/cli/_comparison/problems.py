"""Classic problems of gas and water, with both built-in priors beside WENO5."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs import checks
from ...grid import Grid
from . import race
from .experiment import Experiment, Outcome

_REFINEMENTS = 1, 2, 4  # of WENO5's grid


def _two_states(is_first: Callable[..., Any], **pairs: tuple[float, float]) -> dict[str, Callable[..., Any]]:
    return {name: lambda *x, pair=pair: np.where(is_first(*x), *pair) for name, pair in pairs.items()}


# The primitive variables at the start.
_STARTS = {
    "sod": _two_states(lambda x: x < 0.5, density=(1.0, 0.125), pressure=(1.0, 0.1)),
    "shu-osher": _two_states(lambda x: x < 1, velocity=(2.629369, 0.0), pressure=(10.33333, 1.0))
    | {"density": lambda x: np.where(x < 1, 3.857143, 1 + 0.2 * np.sin(5 * (x - 5)))},
    "dam-break": _two_states(lambda x: x < 0.5, depth=(3.0, 1.0)),
    "explosion": _two_states(
        lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.2, density=(1.0, 0.125), pressure=(1.0, 0.1)
    ),
}


def truth_cells(_: Any, coarse: Grid) -> tuple[int, ...]:
    return tuple(n * (32 if coarse.ndim == 1 else 8) for n in coarse.shape)


def compare(experiment: Experiment, _: argparse.Namespace) -> Outcome:
    """There is one start, so the members are its samples."""
    from ... import nonlinear

    name, law, coarse, fine = experiment[:4]
    draws = checks.integer(experiment.members, "--members", 2)
    speed = np.abs(law.wave_speeds(list(law.state(coarse, **_STARTS[name])), 0)).max()
    experiment = race.checked(experiment, 1, draws, float(speed))
    ours = [kind(law, coarse) for kind in (nonlinear.IFD, nonlinear.OneStepIFD)]
    rivals = [scheme for scheme in race.classic_schemes(experiment, _REFINEMENTS) if scheme.grid != fine]
    experiment.say(f"{name}: {law!r}\ntruth by WENO5 on {fine}, data on {coarse}\n")
    start, truth = law.state(fine, **_STARTS[name])[None], nonlinear.FiniteVolume(law, fine)
    return race.run(experiment, race.Race(start, None, truth, ours, rivals, draws, is_chaotic=False))
