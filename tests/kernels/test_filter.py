"""Every engine against NumPy's FFT, on random tables."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastifd._engine.filter import Filter
from fastifd._inputs.arrays import Batch
from oracles import apply_table, assert_close

TOLERANCE = {np.float64: 1e-14, np.float32: 3e-6}


def check(shape, members, dtype, *, inputs=2, outputs=2, times=1, ratios=None, real=False):
    rng, ratios = np.random.default_rng(0), ratios or (1,) * len(shape)
    responses = rng.standard_normal((times, math.prod(ratios), *shape, outputs, inputs))
    table = np.fft.rfftn(responses, axes=range(2, 2 + len(shape)))
    table = table.real if real else table
    data = rng.standard_normal((members, inputs, *shape)).astype(dtype)
    expected = np.empty((times, members, outputs, *np.multiply(shape, ratios)))
    for t in range(times):
        for offset, place in enumerate(np.ndindex(ratios)):
            cells = tuple(slice(start, None, step) for start, step in zip(place, ratios, strict=True))
            expected[t][..., *cells] = apply_table(table[t, offset], data, shape)
    guarded = np.full(expected.size + 66, 7, dtype)
    out = guarded[33:-33].reshape(expected.shape)
    engine = Filter(table.reshape(*table.shape[:2], -1, outputs, inputs), shape, ratios)
    engine.apply(Batch(data, len(shape) + 1, "data"), out, 2)
    assert_close(out, expected, TOLERANCE[dtype])
    assert (guarded[:33] == 7).all()
    assert (guarded[-33:] == 7).all()


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_every_small_size(dtype):
    for cells in range(1, 131):
        check((cells,), 19, dtype, real=cells % 4 < 2)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("members", [1, 35])
@pytest.mark.parametrize(
    "cells", [256, 384, 1009, 1024, 2048, 2 * 3 * 5 * 7 * 9, 3200, 8192, 2**15, 2**15 + 2]
)
def test_long_rows(cells, members, dtype):
    check((cells,), members, dtype)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        (2, 16),
        (6, 21),
        (48, 100),
        (512, 16),
        (16, 300),
        (5, 16),
        (8, 3),
        (22, 26),
        (1, 1),
        (4, 6, 18),
        (2, 1, 16),
        (10, 9, 35),
        (3, 4, 5),
    ],
)
def test_two_and_three_dimensions(shape, real, dtype):
    check(shape, 3, dtype, real=real)
    check(shape, 2, dtype, real=real, inputs=1, outputs=3)
    check(shape, 2, dtype, real=real, inputs=3, outputs=2, times=3)


@settings(max_examples=100)
@given(st.data(), st.lists(st.integers(1, 20), min_size=1, max_size=3), st.sampled_from(list(TOLERANCE)))
def test_any_combination(data, shape, dtype):
    small = st.integers(1, 4)
    ratios = data.draw(st.none() | st.tuples(*[small] * len(shape)))
    options = {name: data.draw(small) for name in ("inputs", "outputs", "times")}
    check(tuple(shape), data.draw(st.integers(1, 40 // len(shape) ** 2)), dtype, ratios=ratios, **options)


@pytest.mark.parametrize(("members", "times"), [(5001, 1), (700, 9), (3, 4000)])
def test_work_split_over_threads(members, times):
    check((48,), members, np.float64, times=times)
    check((6,), members, np.float64, times=times, ratios=(8,))
