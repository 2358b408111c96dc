"""Schemes for nonlinear conservation laws, such as gas and water. States are (..., components, *cells)."""

from ._ensembles.result import EnsembleResult
from ._ensembles.run import run_ensemble
from ._faces.prior import Prior, load_prior
from ._ifd import IFD
from ._laws.base import Law
from ._laws.ends import Discharge, Inflow, Level, Stretch
from ._laws.euler import Euler
from ._laws.flood import Flood
from ._laws.hook_types import Balance, Characteristic, SideCells
from ._laws.navier_stokes import NavierStokes
from ._laws.polynomial import Burgers, ConservationLaw, KortewegDeVries, KuramotoSivashinsky
from ._laws.shallow_water import ShallowWater
from ._laws.varying import Each, Series
from ._laws.waves import Waves
from ._one_step import OneStepIFD
from ._simulation.simulation import Simulation
from ._spectral.scheme import Spectral
from ._volumes.finite_volume import FiniteVolume

__all__ = [
    "IFD",
    "Balance",
    "Burgers",
    "Characteristic",
    "ConservationLaw",
    "Discharge",
    "Each",
    "EnsembleResult",
    "Euler",
    "FiniteVolume",
    "Flood",
    "Inflow",
    "KortewegDeVries",
    "KuramotoSivashinsky",
    "Law",
    "Level",
    "NavierStokes",
    "OneStepIFD",
    "Prior",
    "Series",
    "ShallowWater",
    "SideCells",
    "Simulation",
    "Spectral",
    "Stretch",
    "Waves",
    "load_prior",
    "run_ensemble",
]
