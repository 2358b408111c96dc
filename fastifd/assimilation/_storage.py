"""A tracker's file, and the check that it is loaded under the scheme that it was saved with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime.archives import Archive, Entries, differences
from .._runtime.warning import warn
from ..schemes import Scheme

ARCHIVE = Archive("fastifd.Tracker", 2, "a tracker", "Tracker.save")
_PROBES = np.array([0.7, 3.1])  # wavenumbers, in units of the box's lowest


def _linear_figures(scheme: Any) -> dict[str, Any]:
    model, lengths = scheme.model, scheme.grid.lengths
    k = [(1 + axis) * 2 * np.pi / length * _PROBES for axis, length in enumerate(lengths)]
    found = {"components": model.components, "response": scheme.response}
    found |= {"dynamics": model.generator_at(*k), "prior": model.spectrum_at(*k)}
    forcing = model.forcing_at(*k)
    forcing = np.zeros_like(found["prior"]) if forcing is None else forcing
    return found | {"mean": getattr(scheme, "mean", 0.0), "forcing": forcing}


def fingerprint(scheme: Any, entries: Mapping[str, Any]) -> Entries:
    """Names and numbers that later releases will give too, for a tracker with these entries."""
    grid = scheme.grid
    if not isinstance(scheme, Scheme):
        from ..nonlinear._runs.start import state_shape
        from ..nonlinear._simulation import fingerprint as figures

        # An ensemble that does not fit is refused by its cells or components, or as damaged.
        fits = np.shape(entries.get("ensemble", ()))[1:] == state_shape(scheme)
        return (
            figures.fingerprint(scheme, entries["ensemble"][0], float(entries["time"]))
            if fits
            else figures.fingerprint(scheme)
        )
    found = {
        "kind": type(scheme).__name__,
        "cells": grid.shape,
        "lengths": grid.lengths,
        "boundaries": grid.boundaries,
    }
    return {f"scheme.{name}": np.asarray(value) for name, value in (found | _linear_figures(scheme)).items()}


def check_fingerprint(entries: Mapping[str, np.ndarray], scheme: Any) -> None:
    for name, difference in differences(fingerprint(scheme, entries), entries):
        if not name.startswith("course of the"):  # a restart may well bring a newer forecast of that
            raise ValueError(f"it was saved under a scheme with {difference}")
        warn(f"this tracker was saved under a scheme with another {name}; it goes on with the new one")


def options_in(entries: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The arguments of `Tracker` that make a filter of the saved kind."""
    plain = "ensemble", "noise_variance", "aliases", "seed"
    options: dict[str, Any] = {name: entries[name][()] for name in plain if name in entries}
    if "source.mode" in entries:
        from ..nonlinear._laws.waves import waves_from

        options["source"] = waves_from(entries)
    if "estimate" in entries:
        options["estimate"] = entries["estimate"].tolist()
    return options
