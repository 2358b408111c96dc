"""Information field dynamics: optimal forecasts, sub-grid fields and error bars from cell averages."""

import importlib
from types import ModuleType

from ._version import __version__
from .ensemble import EnsembleResult, run_ensemble
from .grid import Grid
from .models import KleinGordon, Model
from .schemes import IFD, FiniteDifference, Scheme, Spectral

__all__ = [
    "IFD",
    "EnsembleResult",
    "FiniteDifference",
    "Grid",
    "KleinGordon",
    "Model",
    "Scheme",
    "Spectral",
    "__version__",
    "run_ensemble",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("dense", "plot", "reference"):  # they load SciPy or Matplotlib, so only on first use
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
