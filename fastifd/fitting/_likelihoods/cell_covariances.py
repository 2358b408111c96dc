"""The covariance of two cell averages under a Matérn prior of unit variance.

A Matérn covariance is a mixture of Gaussians, E[exp(−Σ_i (x_i / w_i)²)], with the widths
w_i = ℓ_i √(2s/ν) and s drawn from a Gamma(ν) distribution. Each Gaussian is a product over the axes.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

Lags = tuple[tuple[int, ...], ...]  # [table, :], along one axis
_STEP = 0.4  # of the trapezoid rule in ln s
_NARROWEST = 1e-3  # cells; narrower Gaussians average out
_WIDE = 4.0  # cells; the closed form cancels for wider ones, and quadrature is exact
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# The distance between two points, one in each cell, scatters about the lag with a triangular density.
_OFFSETS = np.r_[_NODES + 1, -_NODES - 1] / 2
_DENSITY = np.tile(_WEIGHTS * (1 - _NODES) / 4, 2)


def _averaged_gaussians(widths: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """[width, lag]: exp(−(x/w)²), averaged over both cells. The widths rise."""
    from scipy.special import erfc

    narrow, wide = np.split(widths[:, None], [int(np.searchsorted(widths, _WIDE))])
    u = np.minimum(np.abs(lags + np.array([-1, 0, 1])[:, None, None]) / narrow, 25.0)
    twice_integrated = narrow**2 / 2 * (np.exp(-(u**2)) - math.sqrt(math.pi) * u * erfc(u))
    closed_form = np.diff(twice_integrated, 2, axis=0)[0] + math.sqrt(math.pi) * narrow * (lags == 0)
    exponents = np.minimum(np.square((lags[:, None] + _OFFSETS) / wide[..., None]), 600.0)
    return np.vstack([closed_form, np.exp(-exponents) @ _DENSITY])


@functools.lru_cache(maxsize=16)  # a fit moves one parameter at a time, which leaves most axes as they were
def _along_axis(unit: float, nodes: range, lags: Lags) -> np.ndarray:
    """[node, table, lag]"""
    widths = unit * np.exp(_STEP * np.array(nodes) / 2)
    return _averaged_gaussians(widths, np.ravel(lags)).reshape(len(nodes), len(lags), -1)


def cell_covariances(smoothness: float, lengths: Sequence[float], lags: Sequence[Lags]) -> np.ndarray:
    """[table, *lags], for all combinations of lags[axis][table]. Lengths and lags count cells."""
    units = [length * math.sqrt(2 / smoothness) for length in lengths]
    lowest = 2 * math.log(_NARROWEST / max(1.0, min(units)))
    nodes = range(math.floor(lowest / _STEP), math.ceil(math.log(40 + 3 * smoothness) / _STEP))
    logs = _STEP * np.arange(nodes.start, nodes.stop)
    weights = _STEP * np.exp(smoothness * logs - np.exp(logs) - math.lgamma(smoothness))
    along = [_along_axis(unit, nodes, some) for unit, some in zip(units, lags, strict=True)]
    axes = "xyz"[: len(along)]
    return np.einsum(f"g,{','.join('gt' + axis for axis in axes)}->t{axes}", weights, *along)
