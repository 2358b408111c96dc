"""Assimilate a stream of data into any scheme, at a constant cost for each snapshot."""

from ._result import Analyses
from ._tracker import Tracker

__all__ = ["Analyses", "Tracker"]
