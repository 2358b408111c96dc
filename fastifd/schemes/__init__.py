"""Schemes: rules that forecast a grid's values from themselves."""

from .base import Scheme
from .classic import FiniteDifference, Spectral
from .ifd import IFD

__all__ = ["IFD", "FiniteDifference", "Scheme", "Spectral"]
