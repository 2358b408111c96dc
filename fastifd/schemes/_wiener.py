"""The Wiener filter of one snapshot, as tables: W_q = Φ(q) R(q)† (K₀ + N)⁻¹.

K₀ is split into a mode's own covariance and that of its aliases. The own share of the data is taken as
what the aliases and the noise leave, so it stays finite under a flat prior, and the operator is the
identity at t = 0 however the sums were cut.
"""

import numpy as np

from .._linear.covariance.assumptions import Assumptions
from .._linear.covariance.sums import AliasSums
from .._linear.dynamics.evolution import mode_table, propagators, squared_frequencies
from .._linear.engine import fourier
from .._linear.engine.blocks import product, pseudo_inverse
from .._linear.engine.fourier import Axes
from .._linear.engine.table import Table
from ..grid import Grid


class Wiener:
    def __init__(self, assumed: Assumptions, sums: AliasSums, start: np.ndarray) -> None:
        """`start` is the aliases' covariance at t = 0."""
        self._assumed, self._sums = assumed, sums
        self._model, self._grid, self._response = assumed.model, assumed.box, assumed.response
        self._index = fourier.indices(self._grid)
        power = abs(fourier.window(self._grid, self._index, self._response)) ** 2
        self._own = self._spectrum(self._index) * power[:, None, None]
        rest = start + (0.0 if assumed.noise is None else assumed.noise)

        flat = np.isinf(self._own)  # on the diagonal of mode 0, if anywhere
        flat[0] |= np.diag(assumed.unknown_means)
        involves_flat = flat.any(axis=1)[:, None] | flat.any(axis=2)[..., None]
        total = np.where(involves_flat, 0.0, self._own + rest)
        identity, self.precision = np.eye(assumed.size), pseudo_inverse(total)
        # The projector onto data that the prior holds impossible, as where its spectrum underflows.
        impossible = identity - flat - product((total[None], self.precision))[0]
        impossible *= np.einsum("kaa->k", impossible).real[:, None, None] > 0.5  # its trace is its rank
        self._impossible = impossible if impossible.any() else None
        self._share = identity - impossible - product((rest[None], self.precision))[0]

    def _spectrum(self, index: Axes) -> np.ndarray:
        return self._model.spectrum_at(*fourier.wavenumbers(self._grid, index)) / self._grid.volume

    def operator(self, times: np.ndarray, aliases: np.ndarray) -> np.ndarray:
        """K_t (K₀ + N)⁻¹ as [time, mode, C, C], from the aliases' part of K_t."""
        terms = [
            (propagators(self._model, self._grid, self._index, times), self._share),
            (aliases, self.precision),
        ]
        if self._impossible is not None:
            # As a spectrum fades, its lowest alias outweighs the others: the limit is the spectral scheme.
            terms.append((mode_table(self._model, self._grid, times), self._impossible))
        return product(*terms)

    def dispersion(self, times: np.ndarray) -> np.ndarray:
        """C/A: the velocity's covariance with its past, over the field's."""
        frequencies = squared_frequencies(self._model, self._grid)
        cosine = propagators(self._model, self._grid, self._index, times)[..., 0, 0]
        aliases = from_start(self._sums, self._index, times, None)
        with np.errstate(invalid="ignore", divide="ignore"):
            a, c = (self._own[:, i, i] * cosine + aliases[..., i, i].real for i in (0, 1))
            return np.where(aliases[..., 1, 1] == 0, frequencies, c / a)

    def _gain(self, index: Axes) -> np.ndarray:
        """W_q at t = 0 for any field modes."""
        entry, mirrored = fourier.table_entries(self._grid.shape, index)

        def of_data_mode(table: np.ndarray) -> np.ndarray:
            return np.where(mirrored[:, None, None], table[entry].conj(), table[entry])

        window = fourier.window(self._grid, index, self._response)[:, None, None]
        past_nyquist = np.array([2 * abs(i) - n for i, n in zip(index, self._grid.shape, strict=True)])
        is_own = past_nyquist.max(axis=0)[:, None, None] < 0
        spectrum = np.where(is_own, 0.0, self._spectrum(index))
        gain = product(((spectrum * window.conj())[None], of_data_mode(self.precision)))[0]
        np.divide(of_data_mode(self._share), window, out=gain, where=is_own)
        if self._impossible is not None:
            images = 2.0 ** (past_nyquist == 0).sum(axis=0)[:, None, None]
            lowest = past_nyquist.max(axis=0)[:, None, None] <= 0
            gain += np.divide(of_data_mode(self._impossible), window * images, out=0 * gain, where=lowest)
        return gain

    def blocks(self, index: Axes, times: np.ndarray) -> np.ndarray:
        """T_t(q) W_q as [time, mode, C, C]."""
        return product((propagators(self._model, self._grid, index, times), self._gain(index)))

    def onto(self, fine: Grid, times: np.ndarray, forecast: np.ndarray, threads: int | None) -> Table:
        """The filter onto a finer grid."""
        nesting = fourier.Nesting(self._grid, fine, self._response)
        reduction, square = nesting.reduction()[..., None, None], self.precision.shape[1:]
        table = self.blocks(nesting.flat, times)
        table *= fourier.window(fine, nesting.flat, self._response)[:, None, None]
        aliases = from_start(self._sums.refined(fine), nesting.flat, times, threads)
        table += product((aliases, (reduction.conj() * self.precision[:, None]).reshape(-1, *square)))
        table = table.reshape(len(times), *nesting.shape, *square)
        # The two grids' sums are cut in different places. The lowest modes take up the difference, so
        # that the result averages back to the forecast.
        missing = forecast - (table * reduction).sum(axis=2)
        lowest = np.all([abs(i) == abs(i[:, :1]) for i in nesting.index], axis=0)[..., None, None]
        shares = np.divide(1 / lowest.sum(axis=1, keepdims=True), reduction, out=0j * reduction, where=lowest)
        table += missing[:, :, None] * shares
        return Table.of(table, self._grid.shape, nesting.ratios)


def from_start(sums: AliasSums, index: Axes, times: np.ndarray, threads: int | None) -> np.ndarray:
    return sums.between(index, times, np.zeros_like(times), threads)
