"""The distribution of the field, given a history of snapshots."""

from ._posterior import Posterior

__all__ = ["Posterior"]
