"""Models: linear dynamics with a Gaussian prior."""

from .base import Model
from .builtin import AdvectionDiffusion, Schrodinger, ShallowWater, Static
from .equation import Equation
from .klein_gordon import KleinGordon
from .linear import LinearModel

__all__ = [
    "AdvectionDiffusion",
    "Equation",
    "KleinGordon",
    "LinearModel",
    "Model",
    "Schrodinger",
    "ShallowWater",
    "Static",
]
