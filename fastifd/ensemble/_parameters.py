"""Describe an experiment as plain data, to store with its results and to recognise it again."""

import dataclasses
import json
from typing import Any

import numpy as np

from .._blocks.store import SIGNATURE
from .._linear.engine import fourier
from .._linear.engine.images import periodic_box
from ..grid import Grid
from ..models import LinearModel, Model
from ._experiment import Experiment


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"kind": type(value).__name__, **fields}
    if isinstance(value, np.ndarray):
        return np.stack([value.real, value.imag]).tolist() if np.iscomplexobj(value) else value.tolist()
    return "a function" if callable(value) else value


def _signature(values: np.ndarray) -> list[float]:
    """A few numbers that change with any of `values`, but hardly with their last bits."""
    size = np.abs(values).ravel() + 1e-300
    weights, unit = np.cos(np.arange(1.0, len(size) + 1) ** 2), values.ravel() / size
    return [float((weights * part).sum()) for part in (np.log(size), unit.real, unit.imag)]


def _model(model: Model, fine: Grid) -> dict[str, Any]:
    settings = {name: _plain(value) for name, value in model.parameters.items()}
    if isinstance(model, LinearModel):  # a function is known only by its values
        box = periodic_box(fine)
        k = fourier.wavenumbers(box, fourier.indices(box))
        values = {"generator": model.generator_at(*k), "spectrum": model.spectrum_at(*k)}
        if (forcing := model.forcing_at(*k)) is not None:
            values["forcing"] = forcing
        if model.has_stencil:
            values["stencil"] = model.stencil_at(box.spacings, *k)
        settings |= {f"{name} {SIGNATURE}": _signature(some) for name, some in values.items()}
    return {"model": type(model).__name__, **settings}


def describe(experiment: Experiment) -> dict[str, Any]:
    parameters = _model(experiment.model, experiment.fine) | {
        "coarse": experiment.coarse.shape,
        "fine": experiment.fine.shape,
        "length": experiment.coarse.lengths,
        "times": experiment.times.tolist(),
        "seed": experiment.seed,
        "keep_members": experiment.keep_members,
        "schemes": list(experiment.schemes),
    }
    # Arguments that format 1 began without are left out at their defaults, so that its stores resume.
    if not experiment.coarse.is_periodic:
        parameters["boundary"] = experiment.coarse.boundaries
    for name, scheme in experiment.schemes.items():
        options = {
            key: _plain(value) for key, value in scheme.__getstate__().items() if key not in ("model", "grid")
        }
        if options.get("mean") == 0:
            del options["mean"]
        if options.get("margin") is None:
            options.pop("margin", None)
        if scheme.model != experiment.model:
            options |= _model(scheme.model, experiment.fine)
        parameters[f"scheme {name}"] = {"kind": type(scheme).__name__, **options}
    return json.loads(json.dumps(parameters))
