"""What an ensemble measured."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.extras import require

FORMAT_VERSION = 1
KIND = "fastifd ensemble"
DIMENSIONS = ("scheme", "time", "component")
MEMBER_DIMENSIONS = ("scheme", "time", "member", "component")
STATISTICS = ("rms", "stderr", "expected")


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleResult:
    """Errors by scheme name, each as (times, components).

    `rms` is the root of the mean square error over members and cells, `stderr` its standard error and
    `expected` its analytic value. `member_rms` is (times, members, components), if members were kept.
    """

    times: np.ndarray
    components: tuple[str, ...]
    members: int
    rms: dict[str, np.ndarray]
    stderr: dict[str, np.ndarray]
    expected: dict[str, np.ndarray]
    member_rms: dict[str, np.ndarray] | None
    parameters: dict[str, Any]

    def __repr__(self) -> str:
        times = np.atleast_1d(self.times)
        head = f"EnsembleResult: {self.members:,} members, {len(times)} time{'s' * (len(times) != 1)}"
        return f"{head}; RMS error at t = {times[-1]:g}\n{self._table()}"

    def _table(self) -> str:
        rows = [("scheme", "component", "measured", "standard error", "expected")]
        for name in self.rms:
            last = (np.atleast_2d(values[name])[-1] for values in (self.rms, self.stderr, self.expected))
            for component, rms, stderr, expected in zip(self.components, *last, strict=True):
                rows.append((name, component, f"{rms:#.6g}", f"{stderr:#.2g}", f"{expected:#.6g}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def plot(self) -> Any:
        """A Matplotlib figure of error against time, one panel per component."""
        from .._plot.errors import plot_errors

        return plot_errors(self)

    def to_xarray(self) -> Any:
        """A Dataset over scheme, time, component and, if kept, member. `load` reads it back."""
        times = np.atleast_1d(self.times)

        def stacked(by_scheme: dict[str, np.ndarray]) -> np.ndarray:
            values = np.stack(list(by_scheme.values()))
            return values if self.times.ndim else values[:, None]

        variables: dict[str, Any] = {name: (DIMENSIONS, stacked(getattr(self, name))) for name in STATISTICS}
        if self.member_rms is not None:
            variables["member_rms"] = (MEMBER_DIMENSIONS, stacked(self.member_rms))
        coordinates = dict(zip(DIMENSIONS, (list(self.rms), times, list(self.components)), strict=True))
        attributes = header(self.parameters) | {"members": self.members, "scalar_time": 1 - self.times.ndim}
        return require("xarray", "io").Dataset(variables, coordinates, attributes)

    @staticmethod
    def load(source: Any) -> "EnsembleResult":
        """From a finished store, a Dataset of `to_xarray`, or such a Dataset saved as Zarr or NetCDF."""
        xarray = require("xarray", "io")
        if isinstance(source, xarray.Dataset):
            return _from_dataset(source, "this Dataset")
        if not os.path.exists(source):
            raise FileNotFoundError(f"{source} does not exist")
        try:
            dataset = xarray.open_dataset(source, engine="zarr" if os.path.isdir(source) else "netcdf4")
        except (OSError, ValueError, KeyError) as error:
            raise ValueError(f"{source} is not a fastifd ensemble: {error}") from None
        with dataset:
            return _from_dataset(dataset, os.fspath(source))


def header(parameters: dict[str, Any]) -> dict[str, Any]:
    """The attributes that mark stored results as ours."""
    return {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "seed": parameters["seed"],
        "parameters": json.dumps(parameters),
    }


def check_header(attributes: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The parameters of stored results."""
    if attributes.get("kind") != KIND:
        raise ValueError(f"{name} is not a fastifd ensemble")
    if attributes["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{name} has format {attributes['format_version']}, and this fastifd reads format "
            f"{FORMAT_VERSION}; upgrade fastifd"
        )
    return json.loads(attributes["parameters"])


def _from_dataset(dataset: Any, name: str) -> EnsembleResult:
    parameters = check_header(dataset.attrs, name)
    if "members" not in dataset.attrs or any(statistic not in dataset for statistic in STATISTICS):
        raise ValueError(f"{name} holds an unfinished run; run it again with the same store to finish it")
    members, times = int(dataset.attrs["members"]), dataset["time"].values
    arrays = {statistic: dataset[statistic].transpose(*DIMENSIONS).values for statistic in STATISTICS}
    kept = None
    if "member_rms" in dataset:
        kept = dataset["member_rms"].transpose(*MEMBER_DIMENSIONS)[:, :, :members].values
    if any(values is not None and np.isnan(values).any() for values in (*arrays.values(), kept)):
        raise ValueError(f"{name} has lost part of its results; run it again with the same store to mend it")
    components, schemes = (tuple(map(str, dataset[axis].values)) for axis in ("component", "scheme"))
    times = times.reshape(()) if dataset.attrs["scalar_time"] else times
    return assemble(times, components, schemes, members, arrays, kept, parameters)


def assemble(
    times: np.ndarray,
    components: tuple[str, ...],
    schemes: Sequence[str],
    members: int,
    arrays: dict[str, np.ndarray],
    kept: np.ndarray | None,
    parameters: dict[str, Any],
) -> EnsembleResult:
    """From arrays that lead with [scheme, time]."""

    def by_scheme(values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: part if times.ndim else part[0] for name, part in zip(schemes, values, strict=True)}

    rms, stderr, expected = (by_scheme(arrays[name]) for name in STATISTICS)
    member_rms = None if kept is None else by_scheme(kept)
    return EnsembleResult(times, components, members, rms, stderr, expected, member_rms, parameters)
