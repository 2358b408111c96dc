"""Find the parameters under which the data are most probable."""

from ._fit import fit
from ._result import FitResult

__all__ = ["FitResult", "fit"]
