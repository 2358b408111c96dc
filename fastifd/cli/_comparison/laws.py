"""Burgers and Kuramoto-Sivashinsky: simulate, fit a prior, and race it against other schemes."""

import argparse
import math
from typing import Any

import numpy as np

from ...grid import Grid
from . import race
from .experiment import Experiment, Outcome

_TRAINING_RUNS, _SNAPSHOTS, _DRAWS = 48, 40, 16
_REFINEMENTS = 1, 2, 4, 8  # of WENO5's grid
_MEMORY = {"burgers": 10.0, "kuramoto-sivashinsky": 100.0}  # a time in which the fields forget their start
_WAVES, _HIGHEST_WAVENUMBER = 20, 3.0  # of Burgers' source, as in Bar-Sinai et al., PNAS 116, 15344
_SPEED, _SIDE_BY_SIDE = 1.0, 8  # typical of both laws' waves; and members that cost no more than one
_MOST_FINE_CELLS = 2**14  # of the default truth; the command then takes some minutes


def truth_cells(law: Any, coarse: Grid) -> tuple[int, ...]:
    finest = min(law.viscosity / 3, 0.05) if hasattr(law, "viscosity") else 0.25  # resolves the fields
    cells = coarse.size * _REFINEMENTS[-1] * math.ceil(coarse.spacing / finest / _REFINEMENTS[-1])
    if cells > _MOST_FINE_CELLS:
        raise ValueError(
            f"the truth would need {cells} cells, and run for long; to insist, give --fine {cells}"
        )
    return (cells,)


def _settled_fields(
    experiment: Experiment, solver: Any, members: int, rng: np.random.Generator
) -> tuple[np.ndarray, Any]:
    """Typical states of the law, and any source that goes on driving them."""
    from ...nonlinear import Waves

    fine, memory, threads = experiment.fine, _MEMORY[experiment.name], experiment.threads
    if experiment.name != "burgers":
        noise = rng.standard_normal((members, 1, fine.size))
        return solver.forecast(noise - noise.mean(-1, keepdims=True), memory, threads=threads), None
    highest = max(1, round(_HIGHEST_WAVENUMBER * fine.length / (2 * math.pi)))
    amplitude, frequency, phase = rng.uniform(-1, 1, (3, members, _WAVES))
    source = Waves(amplitude / 2, rng.integers(1, highest + 1, phase.shape), 0.4 * frequency, math.pi * phase)
    fields = solver.forecast(np.zeros((1, fine.size)), memory, source=source, threads=threads)
    return fields, source.after(memory)


def compare(experiment: Experiment, _: argparse.Namespace) -> Outcome:
    from ... import nonlinear

    experiment = race.checked(experiment, max(experiment.members, _SIDE_BY_SIDE), _DRAWS, _SPEED)
    name, law, coarse, fine, _times, members, seed, threads, say = experiment
    say(f"{law!r}\ntruth on {fine}, data on {coarse}, seed {seed}")

    rng, solver = np.random.default_rng(seed), nonlinear.Spectral(law, fine)
    fields, source = _settled_fields(experiment, solver, _TRAINING_RUNS, rng)
    runs = solver.forecast(fields, np.linspace(0, _MEMORY[name], _SNAPSHOTS), source=source, threads=threads)
    scheme = nonlinear.IFD.fit(law, coarse, runs, seed, threads=threads)
    say(f"{scheme.prior!r}\n")

    fields, source = _settled_fields(experiment, solver, members, rng)
    rivals = [nonlinear.Spectral(law, coarse), *race.classic_schemes(experiment, _REFINEMENTS)]
    return race.run(experiment, race.Race(fields, source, solver, [scheme], rivals, _DRAWS, is_chaotic=True))
