"""A tracker's file, and the check that it is loaded under the scheme that it was saved with."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.archives import Archive
from ..schemes import Scheme

ARCHIVE = Archive("fastifd.Tracker", 1, "a tracker", "Tracker.save")
_PROBES = np.array([0.7, 3.1])  # wavenumbers, in units of the box's lowest


def fingerprint(scheme: Any) -> dict[str, np.ndarray]:
    """Names and numbers that later releases will give too."""
    grid, is_linear = scheme.grid, isinstance(scheme, Scheme)
    found = {"kind": f"{'nonlinear.' * (not is_linear)}{type(scheme).__name__}", "cells": grid.shape}
    found |= {"lengths": grid.lengths, "boundaries": grid.boundaries}
    if is_linear:
        k = [(1 + axis) * 2 * np.pi / length * _PROBES for axis, length in enumerate(grid.lengths)]
        found |= {"components": scheme.model.components, "response": scheme.response}
        found |= {"dynamics": scheme.model.generator_at(*k), "prior": scheme.model.spectrum_at(*k)}
        found["mean"] = getattr(scheme, "mean", 0.0)
    else:
        found["components"] = scheme.law.components_in(grid.ndim)
        names = (
            [field.name for field in dataclasses.fields(scheme.law)]
            if dataclasses.is_dataclass(scheme.law)
            else []
        )
        for name, value in ((name, getattr(scheme.law, name)) for name in names):
            if all(
                isinstance(each, numbers.Real) for each in (value if isinstance(value, tuple) else [value])
            ):
                found[f"law's {name}"] = value
    return {f"scheme.{name}": np.asarray(value) for name, value in found.items()}


def check_fingerprint(entries: Mapping[str, np.ndarray], scheme: Any) -> None:
    for key, ours in fingerprint(scheme).items():
        theirs = entries[key] if key == "scheme.kind" else entries.get(key, ours)
        are_numbers = {ours.dtype.kind, theirs.dtype.kind} <= set("biufc")
        if ours.shape != theirs.shape or not (
            np.allclose(ours, theirs, 1e-9, 0) if are_numbers else (ours == theirs).all()
        ):
            values = f": {theirs.tolist()}, not {ours.tolist()}" if ours.ndim < 2 else ""
            raise ValueError(f"it was saved under a scheme with other {key.removeprefix('scheme.')}{values}")
