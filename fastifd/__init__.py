"""Information field dynamics: optimal forecasts, sub-grid fields and error bars from cell averages."""

import importlib
from types import ModuleType

from . import priors
from ._version import __version__
from .assimilation import Analyses, Tracker
from .downscaling import Downscaled, DownscalingPrior, downscale
from .ensemble import EnsembleResult, run_ensemble
from .fitting import FitResult, fit
from .grid import Grid
from .models import (
    AdvectionDiffusion,
    Equation,
    KleinGordon,
    LinearModel,
    Model,
    Schrodinger,
    ShallowWater,
    Static,
)
from .posterior import Posterior
from .schemes import IFD, FiniteDifference, Scheme, Spectral

__all__ = [
    "IFD",
    "AdvectionDiffusion",
    "Analyses",
    "Downscaled",
    "DownscalingPrior",
    "EnsembleResult",
    "Equation",
    "FiniteDifference",
    "FitResult",
    "Grid",
    "KleinGordon",
    "LinearModel",
    "Model",
    "Posterior",
    "Scheme",
    "Schrodinger",
    "ShallowWater",
    "Spectral",
    "Static",
    "Tracker",
    "__version__",
    "downscale",
    "fit",
    "priors",
    "run_ensemble",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("dense", "linalg", "nonlinear", "reference"):  # few programs need them, and most load SciPy
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
