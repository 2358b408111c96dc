"""The gradient of a mixture's squared error on training faces, with one face in each lane.

loss = ½ Σ_faces a (G − flux)² + b (M − z)²,    G = Σ_k w_k g_k / Σ_k w_k,    and M likewise from m_k
"""

from typing import Any

import numpy as np

from ..._simd.compiling import kernel
from ..._simd.tracing import FLOAT32, Memory, Value, Variable, constant, loop, traced
from ..faces.mixture import OFFSET, POWER, VARIANCE, Gaussian

GROUP = 16  # faces; the same on every CPU, so that all sum in the same order


@traced
def _add_group(faces: Memory, shape: Any, tables: Memory, sums: Memory) -> None:
    size, terms = map(len, shape)
    columns = [faces.load(i * GROUP, GROUP) for i in range(size + terms + 5)]
    features, taylor = columns[:size], columns[size:-5]
    speed, true_flux, true_value, flux_weight, value_weight = columns[-5:]
    total, flux, value = (Variable(constant(0, FLOAT32, GROUP)) for _ in range(3))
    for k in loop(tables.shape[0]):
        gaussian = Gaussian(tables, k, features)
        total.value += gaussian.weight
        flux.value += gaussian.weight * gaussian.flux(taylor, speed)
        value.value += gaussian.weight * gaussian.mean
    inverse = 1.0 / total.value
    mean_flux, mean_value = flux.value * inverse, value.value * inverse
    flux_pull, value_pull = (mean_flux - true_flux) * flux_weight, (mean_value - true_value) * value_weight

    def add(k: Value, row: int, column: int, term: Value) -> None:
        at = (k * ((size + 4) * (size + 1)) + (row * (size + 1) + column)) * GROUP
        sums[at] = sums.load(at, GROUP) + term

    for k in loop(tables.shape[0]):
        gaussian = Gaussian(tables, k, features)
        # Shares too small to matter would only make slow subnormal numbers.
        share = (gaussian.weight * inverse + 1.0) - 1.0
        by_mean, by_variance = gaussian.flux_slopes(taylor)
        gain = flux_pull * (gaussian.flux(taylor, speed) - mean_flux) + value_pull * (
            gaussian.mean - mean_value
        )
        by_distance = gain * share * gaussian.nearness * -float(POWER)
        by_row = [by_distance * 2.0 * y for y in gaussian.whitened]
        by_row += [share * (flux_pull * by_mean + value_pull), share * flux_pull, share * flux_pull * speed]
        for row, slope in enumerate(by_row):
            add(k, row, 0, slope)
            for i, feature in enumerate(features[: row + 1]):
                add(k, row, i + 1, slope * feature)
        add(k, size + 3, OFFSET, by_distance)
        add(k, size + 3, VARIANCE, share * flux_pull * by_variance)


@traced
def _drain(sums: Memory, out: Memory) -> None:
    for i in loop(sums.shape[0] // GROUP):
        out[i] = sums.load(i * GROUP, GROUP).sum().convert(out.element)
        sums[i * GROUP] = constant(0, FLOAT32, GROUP)


@kernel
def loss_gradient(
    faces: np.ndarray, groups: np.ndarray, shape: Any, tables: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out`, shaped like `tables`, from faces[groups, column, lane].

    The columns are the features, the Taylor coefficients, |t₁|, flux, z, a and b. `shape` is two tuples, as
    long as the first two of these. `sums` is GROUP zeros for each entry of `out`, and is left so.
    """
    for group in groups:
        _add_group(faces[group], shape, tables, sums)
    _drain(sums, out)
