"""Make the filter that a tracker's arguments ask for, and refuse those that are for the other one."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _labels
from .._inputs import checks
from .._inputs.arrays import Batch, check_shape
from ..schemes import IFD, Scheme
from ..schemes.base import tables_of
from ._ensemble.filter import EnsembleFilter
from ._ensemble.movers import LinearMover, Mover
from ._ensemble.observations import checked_noise
from ._ensemble.weighing import FIRST_INFLATION, Tuning
from ._filter import Filter
from ._kalman.aliases import usual_aliases
from ._kalman.filter import KalmanFilter

_MOST_ALIASES = 1024


class Options(NamedTuple):
    """Those of `Tracker`. Only the seed and the threads have been checked."""

    noise_variance: Any
    radius: Any
    inflation: Any
    source: Any
    estimate: Any
    aliases: Any
    seed: int
    threads: int


def _kalman_filter(scheme: Any, options: Options) -> KalmanFilter:
    if not isinstance(scheme, IFD):
        raise TypeError("only a linear IFD has a Kalman filter; pass an ensemble: Tracker(scheme, ensemble)")
    if any(option is not None for option in (options.noise_variance, options.radius, options.inflation)):
        raise TypeError("noise_variance, radius and inflation are for an ensemble; give IFD the noise")
    assumed = tables_of(scheme).assumed
    aliases = usual_aliases(assumed) if options.aliases is None else options.aliases
    return KalmanFilter(assumed, checks.integer(aliases, "aliases", 0, _MOST_ALIASES), options.threads)


def _noise(scheme: Any, variance: Any) -> np.ndarray | None:
    if variance is None and isinstance(scheme, IFD) and np.ndim(scheme.noise_variance) < 2:
        variance = scheme.noise_variance if np.all(scheme.noise_variance) else None
    return None if variance is None else checked_noise(variance)


def _checked_members(members: np.ndarray, state: tuple[int, ...], solid: np.ndarray | None) -> np.ndarray:
    fields = np.array(members, float, order="C")
    check_shape(fields.shape, state, "ensemble")
    if fields.shape[1:] != state or len(fields) < 2:
        raise ValueError(f"ensemble must have two or more members of shape {state}, got {fields.shape}")
    if solid is not None:
        fields = np.where(solid & np.isnan(fields), 0, fields)
    Batch(fields, len(state), "ensemble").require_finite()
    return fields


def _first_tuning(radius: Any, inflation: Any) -> Tuning:
    if radius is not None and radius != math.inf:
        radius = checks.positive(radius, "radius")
    return Tuning(
        math.nan if radius is None else float(radius),
        FIRST_INFLATION if inflation is None else checks.positive(inflation, "inflation"),
        tunes_radius=radius is None,
        tunes_inflation=inflation is None,
    )


def _mover(scheme: Any, fields: np.ndarray, options: Options) -> Mover:
    if isinstance(scheme, Scheme):
        return LinearMover(scheme, options.seed, options.threads)
    from ._ensemble.law_mover import LawMover

    return LawMover(scheme, options.source, fields, options.seed, options.threads, options.estimate)


def _ensemble_filter(
    scheme: Any, layout: _labels.Wanted, members: np.ndarray, options: Options
) -> EnsembleFilter:
    if options.aliases is not None:
        raise TypeError("aliases is for the Kalman filter, which takes no ensemble")
    noise = _noise(scheme, options.noise_variance)
    fields = _checked_members(members, (len(layout.components), *scheme.grid.shape), layout.solid)
    tuning = _first_tuning(options.radius, options.inflation)
    mover = _mover(scheme, fields, options)
    return EnsembleFilter(mover, fields, tuning, noise, layout.solid, options.threads)


def choose_filter(
    scheme: Any, layout: _labels.Wanted, members: np.ndarray | None, options: Options
) -> Filter:
    if options.source is not None and isinstance(scheme, Scheme):
        raise TypeError("source is for nonlinear schemes; a linear model has its forcing")
    if options.estimate is not None and isinstance(scheme, Scheme):
        raise TypeError("estimate is for nonlinear schemes; fastifd.fit finds a linear model's parameters")
    if members is None:
        return _kalman_filter(scheme, options)
    return _ensemble_filter(scheme, layout, members, options)
