"""Schemes for nonlinear conservation laws, in one periodic dimension. States are (..., 1, cells)."""

from ._faces.prior import Prior, load_prior
from ._ifd import IFD
from ._laws.polynomial import Burgers, ConservationLaw, KortewegDeVries, KuramotoSivashinsky
from ._laws.waves import Waves
from ._spectral.scheme import Spectral
from ._volumes.finite_volume import FiniteVolume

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
