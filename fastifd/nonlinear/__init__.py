"""Schemes for nonlinear conservation laws, in one periodic dimension. States are (..., 1, cells)."""

from ._finite_volume import FiniteVolume
from ._ifd import IFD
from ._laws import Burgers, ConservationLaw, KortewegDeVries, KuramotoSivashinsky
from ._prior import Prior, load_prior
from ._spectral import Spectral
from ._waves import Waves

__all__ = [
    "IFD",
    "Burgers",
    "ConservationLaw",
    "FiniteVolume",
    "KortewegDeVries",
    "KuramotoSivashinsky",
    "Prior",
    "Spectral",
    "Waves",
    "load_prior",
]
