"""Models: linear dynamics with a Gaussian prior."""

from .base import Model
from .klein_gordon import KleinGordon

__all__ = ["KleinGordon", "Model"]
