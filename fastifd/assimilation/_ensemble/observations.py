"""Data with their places and noise, and what an ensemble's members would read in their stead."""

import functools
from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._assimilation.serial import Network

from ..._inputs.arrays import real_array
from ..._inputs.units import refuse_units
from ..._runtime.cache import cached
from ...grid import Grid
from .._filter import Observe
from .points import point_values
from .weighing import network_for


class Observations(NamedTuple):
    """The data that are there, flat, in the order of their network."""

    values: np.ndarray
    noises: np.ndarray  # variances
    picks: np.ndarray  # their flat indices in the array that came
    network: Network
    read: Observe  # from the members to [member, *that array's shape]
    shape: tuple[int, ...]
    width: float  # of what a datum averages over
    are_components: bool  # or else the readings are a user's

    def only(self, is_kept: np.ndarray) -> "Observations":
        network = Network.of(self.network.places[is_kept], self.network.periods)
        return self._replace(
            values=self.values[is_kept],
            noises=self.noises[is_kept],
            picks=self.picks[is_kept],
            network=network,
        )


def checked_noise(noise: Any) -> np.ndarray:
    refuse_units(noise, "noise_variance")
    variances = np.array(real_array(noise, "noise_variance"), float)
    if (variances <= 0).any() or np.isinf(variances).any():
        raise ValueError(f"with an ensemble, noise_variance must be positive and finite, got {noise!r:.60}")
    return variances


def _noises(variances: np.ndarray | None, shape: tuple[int, ...], picks: np.ndarray) -> np.ndarray:
    if variances is None:
        raise TypeError(
            "an ensemble filter needs the noise_variance of its data; give it to Tracker or update"
        )
    if not variances.ndim:
        noises = np.full(len(picks), variances)
    else:
        if variances.shape == shape[:1]:
            variances = variances.reshape(-1, *[1] * (len(shape) - 1))
        try:
            noises = np.broadcast_to(variances, shape).ravel()[picks]
        except ValueError:
            raise ValueError(
                f"noise_variance must be a number, one for each component, or broadcast to the data's shape "
                f"{shape}, got shape {variances.shape}"
            ) from None
    if np.isnan(noises.sum()):
        raise ValueError("noise_variance is NaN where there are data")
    return noises


def _periods(grid: Grid) -> tuple[float, ...]:
    return tuple(
        length if kind == "periodic" else np.inf
        for length, kind in zip(grid.lengths, grid.boundaries, strict=True)
    )


def centres(grid: Grid) -> np.ndarray:
    """[cell, axis]"""
    return (np.indices(grid.shape).reshape(grid.ndim, -1).T + 0.5) * grid.spacings


@cached
def _cell_network(grid: Grid, shape: tuple[int, ...], gaps: bytes) -> tuple[Grid, np.ndarray, Network]:
    coarse, picks = grid.with_shape(shape[1:]), np.flatnonzero(~np.frombuffer(gaps, bool))
    order, network = network_for(centres(coarse)[picks % coarse.size], _periods(grid))
    return coarse, picks[order], network


def check_cells(shape: tuple[int, ...], state: tuple[int, ...]) -> None:
    if shape != state and (
        len(shape) != len(state) or shape[0] != state[0] or 0 in shape or any(np.mod(state, shape))
    ):
        raise ValueError(
            f"data must have the shape {state}, or lie on cells that are whole groups of those, got {shape}"
        )


def on_cells(data: np.ndarray, grid: Grid, variances: np.ndarray | None) -> Observations:
    """data[C, *cells] are averages over the cells of `grid`, or over coarser ones."""
    coarse, picks, network = _cell_network(grid, data.shape, np.isnan(data).tobytes())
    read = np.asarray if coarse.size == grid.size else functools.partial(coarse.average, threads=1)
    values, noises = data.ravel()[picks].astype(float, copy=False), _noises(variances, data.shape, picks)
    return Observations(values, noises, picks, network, read, data.shape, max(coarse.spacings), True)


def at_sensors(
    values: np.ndarray,
    places: np.ndarray,
    observe: Observe | None,
    grid: Grid,
    size: int,
    variances: np.ndarray | None,
    can_run_dry: bool,
    solid: np.ndarray | None,
) -> Observations:
    """values[..., sensor]. Unless `observe` says otherwise, they are those of the `size` components."""
    expected = values.shape[:-1] if observe is not None or (size == 1 and values.ndim == 1) else (size,)
    if values.shape != (*expected, len(places)):
        raise ValueError(
            f"the sensors' values must have the shape {(*expected, len(places))}, got {values.shape}"
        )

    def read(members: np.ndarray) -> np.ndarray:
        if observe is None:
            return point_values(members, grid, places, can_run_dry, solid)
        readings = real_array(observe(members.copy()), "what observe returns")
        if readings.shape[:1] != (len(members),) or readings[0].squeeze().shape != values.squeeze().shape:
            raise ValueError(
                f"observe must return the shape {(len(members), *values.shape)}, got {readings.shape}"
            )
        if not np.isfinite(readings.reshape(len(members), -1)[:, picks]).all():
            raise ValueError("observe must return finite readings wherever there are data")
        return readings

    picks = np.flatnonzero(~np.isnan(values))
    order, network = network_for(places[picks % max(1, len(places))], _periods(grid))
    picks = picks[order]
    flat, noises = values.ravel()[picks].astype(float), _noises(variances, values.shape, picks)
    return Observations(flat, noises, picks, network, read, values.shape, min(grid.spacings), observe is None)
