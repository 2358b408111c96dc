"""A sparse P with P Pᵀ close to the covariance of the gaps, from predicting each by a few neighbours."""

import functools
from typing import Any

import numpy as np

from fastifd_kernels._gaps.substitution import UNROLLED, Rows, colour, colour_transposed, predict_in_order

from ..._linear.engine.blocks import adjoint
from ..._linear.engine.images import Images
from .neighbours import Covariances, Neighbourhoods, coarse_to_fine
from .precision import Precision

# The table of covariances must resolve the smallest scales, so its spectrum is capped at this range.
_LEAST_PRECISION = 1e-13


def _padded_rows(matrix: Any) -> Rows:
    """A CSR matrix as the kernels take it. The entries that fill up a row are zero."""
    counts = np.diff(matrix.indptr)
    starts = np.r_[0, np.cumsum(counts + -counts % UNROLLED)]
    entries = np.arange(matrix.nnz) + np.repeat(starts[:-1] - matrix.indptr[:-1], counts)
    columns, coefficients = np.zeros(starts[-1], np.int32), np.zeros(starts[-1])
    columns[entries], coefficients[entries] = matrix.indices, matrix.data
    return starts, columns, coefficients


class SparseFactor:
    """`places` are the gaps in their order. `deviations` is each one's scatter, given those before it."""

    def __init__(
        self,
        images: Images,
        precision: Precision,
        missing: np.ndarray,
        threads: int,
        share_of_neighbours: float,
    ) -> None:
        from scipy.sparse import csr_array

        self._state = missing.shape
        self.places, strides = coarse_to_fine(images, missing, ~missing)
        gaps = len(self.places)
        rank = np.full(missing.shape, -1)
        rank.flat[self.places] = np.arange(gaps)
        near = Neighbourhoods(images, rank, precision.spectrum(), share_of_neighbours)
        root = precision.covariance_root(_LEAST_PRECISION)
        covariances = Covariances(images, root @ adjoint(root))

        self._levels, parts = [], []
        for stride in np.unique(strides)[::-1].tolist():
            places, (most, count) = self.places[strides == stride], near.sizes(stride)
            candidates = functools.partial(near.candidates, stride=stride, count=count)
            found = covariances.regress(places, candidates, most, threads, near.reach(stride))
            self._levels.append((places, found.neighbours, found.coefficients))
            # P takes only the neighbours that are gaps themselves.
            columns = rank.ravel()[found.neighbours]
            is_gap = (columns >= 0) & (found.coefficients != 0)
            parts.append(
                (
                    is_gap.sum(axis=1),
                    columns[is_gap].astype(np.int32),
                    found.coefficients[is_gap],
                    found.variances,
                )
            )
        counts, columns, coefficients, variances = map(np.concatenate, zip(*parts, strict=True))
        del parts
        self.deviations = np.sqrt(variances)

        def matrix(counts: np.ndarray, columns: np.ndarray, coefficients: np.ndarray) -> Any:
            return csr_array(
                (coefficients, columns, np.r_[0, np.cumsum(counts)].astype(np.int32)), (gaps, gaps)
            )

        self._rows = _padded_rows(matrix(counts, columns, coefficients))
        backward = matrix(counts[::-1], gaps - 1 - columns[::-1], coefficients[::-1])
        self._transposed_rows = _padded_rows(backward.T.tocsr())

    def guess(self, fields: np.ndarray) -> None:
        """Fill the gaps of fields[member, channel, cell], roughly."""
        for level in self._levels:
            predict_in_order(*level, fields.reshape(len(fields), -1))

    def colour(self, rows: np.ndarray) -> np.ndarray:
        """P, as fields that are zero outside the gaps."""
        fields = np.zeros((len(rows), *self._state))
        colour(
            self._rows,
            self.deviations,
            self.places,
            np.ascontiguousarray(rows),
            fields.reshape(len(rows), -1),
        )
        return fields

    def colour_transposed(self, fields: np.ndarray) -> np.ndarray:
        rows = np.empty((len(fields), len(self.places)))
        colour_transposed(
            self._transposed_rows, self.deviations, self.places, fields.reshape(len(fields), -1), rows
        )
        return rows
