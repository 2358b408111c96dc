"""Models: linear dynamics with a Gaussian prior."""

from .base import Model
from .builtin import AdvectionDiffusion, Schrodinger, ShallowWater
from .klein_gordon import KleinGordon
from .linear import LinearModel

__all__ = ["AdvectionDiffusion", "KleinGordon", "LinearModel", "Model", "Schrodinger", "ShallowWater"]
