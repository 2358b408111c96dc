"""Information field dynamics with explicit matrices, for all that is not a regular grid.

A field is a flat float64 vector of up to several thousand unknowns. The recipe of Enßlin (2013):

1. Field dynamics     Dynamics, NonlinearDynamics, model_dynamics
2. Prior knowledge    Gaussian, model_prior
3. Data constraints   State, Gaussian.condition, cell_response, point_response
4. Field evolution    Dynamics.evolve, applied to the posterior
5. Prior update       Dynamics.evolve, applied to the prior
6. Data update        State.step, with match_covariance and optimal_edges for its free parameters
"""

# The public classes check their arguments. The numerics (_wiener, _transition, _projection) work on the
# plain `RootGaussian` of _roots, which `wrap` and `unwrap` in _gaussian convert from and to.
from ._dynamics import Dynamics, NonlinearDynamics
from ._gaussian import Gaussian, wiener_filter
from ._matching import match_covariance
from ._mesh import optimal_edges
from ._models import model_dynamics, model_prior
from ._responses import cell_response, point_response
from ._state import State

__all__ = [
    "Dynamics",
    "Gaussian",
    "NonlinearDynamics",
    "State",
    "cell_response",
    "match_covariance",
    "model_dynamics",
    "model_prior",
    "optimal_edges",
    "point_response",
    "wiener_filter",
]
