"""Measure the schemes' errors on an ensemble of simulated truths."""

from ._result import EnsembleResult
from ._run import run_ensemble

__all__ = ["EnsembleResult", "run_ensemble"]
