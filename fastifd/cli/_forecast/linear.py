"""Forecast a file's fields under a linear model."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ..._formats import formats
from ..._formats.output import Block, Output, Std
from ..._inputs import checks
from ..._labels.dimensions.structure import Wanted
from ..._labels.fields import Field
from ..._runtime.warning import warn
from ...grid import Grid
from ...models import Model
from ...posterior import Posterior
from ...schemes import IFD
from ...schemes.base import tables_of
from .. import _files, _options

_SCAN_NUMBERS = 2**21


def _report(arguments: argparse.Namespace, scheme: IFD, fields: Sequence[Field]) -> None:
    print(f"model: {scheme.model!r}")
    _files.print_grid(arguments, scheme.grid, fields[0])
    edges = ", ".join(
        dict.fromkeys(scheme.grid.boundaries) if scheme.grid.is_periodic else scheme.grid.boundaries
    )
    mean = (
        scheme.mean
        if isinstance(scheme.mean, str)
        else ", ".join(f"{value:g}" for value in np.ravel(scheme.mean))
    )
    print(f"prior: {edges}, mean {mean} (set with --boundary and --mean)")
    variances = ", ".join(f"{variance:g}" for variance in arguments.noise_variance)
    for field in fields:
        print(f"data:  {_files.describe_data(field)}, noise variance {variances}", flush=True)
    if scheme.truncation_error:
        print(f"IFD's alias sums are cut, with a relative error below {scheme.truncation_error:.1g}")


def _shared_gaps(source: Path, field: Field) -> np.ndarray | None:
    """The missing cells, [component, *cells], if all members have the same."""
    first = None
    with formats.blamed_on(source):
        for members in field.blocks(_SCAN_NUMBERS // (field.component_count * math.prod(field.shape))):
            missing = np.isnan(field.read(members)).reshape(-1, field.component_count, *field.shape)
            first = missing[0] if first is None else first
            if (missing != first).any():
                return None
    return first


class Linear:
    """Any gaps are filled with the posterior mean."""

    def __init__(self, arguments: argparse.Namespace, model: Model, times: np.ndarray) -> None:
        self._arguments, self._model, self._times = arguments, model, times
        self._threads = checks.thread_count(arguments.threads)

    def open(self, wanted: Wanted) -> AbstractContextManager[list[Field]]:
        return formats.open_fields(self._arguments.file, wanted._replace(components=self._model.components))

    def prepare(self, fields: Sequence[Field], grid: Grid, shape: tuple[int, ...]) -> tuple[str, Std]:
        arguments, noise = self._arguments, _options.one_or_several(self._arguments.noise_variance)
        self._scheme = IFD(
            self._model, grid, noise_variance=noise, tolerance=arguments.tolerance, mean=arguments.mean
        )
        self._onto = grid.with_shape(shape)
        _report(arguments, self._scheme, fields)
        # The error bars depend on the gaps, and not on the values.
        self._gaps = {field: _shared_gaps(arguments.file, field) for field in fields if arguments.std}
        is_shared = all(gaps is not None for gaps in self._gaps.values())
        self._std: Std = None if not arguments.std else "shared" if is_shared else "batch"
        return repr(self._scheme), self._std

    def results(self, field: Field, output: Output) -> Iterator[Block]:
        if self._std == "shared" and (gaps := self._gaps[field]) is not None:
            assumed = tables_of(self._scheme).assumed
            posterior = Posterior(assumed, np.where(gaps, np.nan, 0.0), threads=self._threads)
            for span in output.spans():
                yield "std", span, posterior.std(self._times[span], self._onto)
        had_gaps = False
        for span, members in ((span, members) for span in output.spans() for members in output.blocks(field)):
            data = formats.read_members(self._arguments.file, field, members)
            times, where, missing = self._times[span], (*span, *members), np.isnan(data)
            had_gaps |= (has_gaps := bool(missing.any()))
            if not has_gaps and self._std != "batch":
                yield "mean", where, self._scheme.reconstruct(data, self._onto, times, threads=self._threads)
                continue
            if missing.all(axis=tuple(range(len(members), data.ndim))).any():
                warn(f"a field of {', '.join(field.names)} has no values at all, so its result is the prior")
            posterior = self._scheme.posterior(data, threads=self._threads)
            yield "mean", where, (mean := posterior.mean(times, self._onto))
            if self._std == "batch":
                std = posterior.std(times, self._onto)
                lacking = range(times.ndim, times.ndim + mean.ndim - std.ndim)
                yield "std", where, np.broadcast_to(np.expand_dims(std, tuple(lacking)), mean.shape)
        if had_gaps:
            print(f"gaps:  {', '.join(field.names)} had missing values, which are estimated from the others")
