"""Every engine against NumPy's FFT, on random tables."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd._inputs.arrays import Batch
from fastifd._linear.engine import maps
from fastifd._linear.engine.edges import Means
from fastifd._linear.engine.filter import Filter
from fastifd._linear.engine.images import Images
from fastifd._linear.engine.table import Table
from oracles import assert_close

TOLERANCE = {np.float64: 1e-14, np.float32: 3e-6}


def symmetric(responses, axis, ratio, outputs, inputs):
    """responses[time, a, b, *fine cells] to a coarse cell, made to commute with the mirror across `axis`."""
    image = np.roll(np.flip(responses, axis), ratio, axis)
    return responses + image * np.outer(outputs, inputs).reshape(-1, len(inputs), *[1] * (responses.ndim - 3))


def as_table(responses, box, ratios):
    modes = np.fft.fftn(responses, axes=range(3, responses.ndim)) / math.prod(ratios)
    own = [np.fft.fftfreq(n, 1 / n).round().astype(int) for n in box[:-1]] + [np.arange(box[-1] // 2 + 1)]
    along = np.ix_(*own, *map(range, ratios))
    fine = [(along[i] + n * along[len(box) + i]) % (n * ratios[i]) for i, n in enumerate(box)]
    blocks = np.moveaxis(modes[..., *fine], (1, 2), (-2, -1))
    return blocks.reshape(len(blocks), -1, math.prod(ratios), *blocks.shape[-2:]).copy()


def convolved(responses, fields, ratios):
    """[time, member, a, *fine cells]: each coarse cell adds its multiple of the responses."""
    axes, fine = range(-len(ratios), 0), responses.shape[3:]
    spikes = np.zeros((*fields.shape[:2], *fine))
    spikes[..., *(slice(None, None, ratio) for ratio in ratios)] = fields
    modes = np.einsum("tab...,mb...->tma...", *(np.fft.rfftn(x, axes=axes) for x in (responses, spikes)))
    return np.fft.irfftn(modes, fine, axes)


def check(
    shape,
    members,
    dtype,
    *,
    inputs=2,
    outputs=2,
    times=1,
    ratios=None,
    real=False,
    walls=None,
    threads=2,
    offset=33,
):
    """`walls` says which axes have them. The channels then get random parities, and a mean."""
    rng, ndim = np.random.default_rng(0), len(shape)
    ratios, mirrored = ratios or (1,) * ndim, np.flatnonzero(walls or ())
    box = tuple(2 * n if axis in mirrored else n for axis, n in enumerate(shape))
    signs_before, signs_after = rng.choice([-1, 1], (inputs, ndim)), rng.choice([-1, 1], (outputs, ndim))
    before, after = rng.random(inputs) * bool(walls), rng.random((times, outputs)) * bool(walls)
    responses = rng.standard_normal((times, outputs, inputs, *np.multiply(box, ratios)))
    if real:
        responses += np.roll(np.flip(responses, range(-ndim, 0)), 1, range(-ndim, 0))
    data = rng.standard_normal((members, inputs, *shape)).astype(dtype)
    fields = data - before.reshape(-1, *[1] * ndim)
    for axis in mirrored:
        responses = symmetric(responses, 3 + axis, ratios[axis], signs_after[:, axis], signs_before[:, axis])
        image = np.flip(fields, 2 + axis) * signs_before[:, axis].reshape(-1, *[1] * ndim)
        fields = np.concatenate([fields, image], 2 + axis)
    expected = convolved(responses, fields, ratios)[..., *map(slice, np.multiply(shape, ratios))]
    expected = expected + after.reshape(times, 1, outputs, *[1] * ndim)

    blocks, edges = as_table(responses, box, ratios), ()
    if walls:
        grid = ifd.Grid(shape, boundary=["wall" if wall else "periodic" for wall in walls])
        edges = Images(grid, signs_before), Images(grid, signs_after), Means(before, after)
    guarded = np.full(expected.size + 2 * offset, 7, dtype)
    out = guarded[offset:-offset].reshape(expected.shape)
    engine = Filter(Table.of(blocks.real if real else blocks, box, ratios), *edges)
    engine.apply(Batch(data, ndim + 1, "data"), out, threads)
    assert_close(out, expected, TOLERANCE[dtype])
    assert (guarded[:offset] == 7).all()
    assert (guarded[-offset:] == 7).all()
    return out


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.slow
def test_every_small_size(dtype):
    for cells in range(1, 131):
        check((cells,), 19, dtype, real=cells % 4 < 2)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.slow
def test_walled_rows_of_every_small_size(dtype):
    for cells in [*range(1, 67), 480, 512, 2 * 7 * 81]:
        check((cells,), 19, dtype, inputs=1 + cells % 3, outputs=3, times=2, walls=(True,))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("walls", [None, (True,)])
@pytest.mark.parametrize("real", [False, True])
def test_outputs_that_may_take_the_place_of_their_inputs(real, walls, dtype):
    for cells, inputs, outputs in itertools.product((2, 11, 40), (1, 2, 3), (1, 2, 3)):
        check((cells,), 19, dtype, inputs=inputs, outputs=outputs, real=real, walls=walls)


@pytest.mark.slow
def test_many_long_walled_rows():
    check((2**15 + 2**13,), 65, np.float64, inputs=1, outputs=1, walls=(True,))


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("rows", [4, 5, 8, 15, 16, 25, 60, 128, 176, 240, 256, 300, 1024])
@pytest.mark.slow
def test_one_input_whose_product_is_fused_with_a_pass(rows, real, dtype):
    options = {"inputs": 1, "real": real, "times": 2}
    check((rows, 18), 2, dtype, **options)
    check((3, rows, 16), 1, dtype, **options)
    check((rows, 9), 1, dtype, ratios=(2, 3), **options)
    check((rows, 9), 1, dtype, ratios=(1, 4), walls=(False, True), inputs=1, times=2)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("members", [1, 35])
@pytest.mark.parametrize(
    "cells", [256, 384, 1009, 1024, 2048, 2 * 3 * 5 * 7 * 9, 3200, 8192, 2**15, 2**15 + 2]
)
@pytest.mark.slow
def test_long_rows(cells, members, dtype):
    check((cells,), members, dtype)


@pytest.mark.slow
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


@pytest.mark.slow
@settings(max_examples=250)
@given(st.data(), st.lists(st.integers(1, 20), min_size=1, max_size=3), st.sampled_from(list(TOLERANCE)))
def test_any_combination(data, shape, dtype):
    small = st.integers(1, 4)
    ratios = data.draw(st.none() | st.tuples(*[small] * len(shape)))
    walls = data.draw(st.none() | st.tuples(*[st.booleans()] * len(shape)))
    options = {name: data.draw(small) for name in ("inputs", "outputs", "times")}
    check(
        tuple(shape),
        data.draw(st.integers(1, 40 // len(shape) ** 2)),
        dtype,
        ratios=ratios,
        walls=walls,
        **options,
    )


@pytest.mark.parametrize(("members", "times"), [(5001, 1), (700, 9), (3, 4000)])
def test_work_split_over_threads(members, times):
    check((48,), members, np.float64, times=times)
    check((6,), members, np.float64, times=times, ratios=(8,))
    check((6,), members, np.float64, times=times, ratios=(3,), walls=(True,))


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize(
    "cells", [11, 26, 41, 103, 121, 127, 131, 143, 181, 257, 361, 721, 2 * 509, 11 * 13 * 17]
)
def test_large_prime_factors(cells, dtype):
    for walls in (None, (True, True)):
        check((cells, 18), 1, dtype, walls=walls)
        check((17, cells), 1, dtype, walls=walls, ratios=(1, 2))
    check((cells, 3, 16), 1, dtype, inputs=1, outputs=1)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("walls", [None, (False,), (True,)])
@pytest.mark.parametrize(
    ("cells", "ratio"), [(2**16, 1), (3**10, 1), (181 * 191, 1), (65537, 1), (1000, 35), (40, 1024), (700, 1)]
)
def test_very_long_rows(cells, ratio, walls, dtype):
    check((cells,), 1, dtype, ratios=(ratio,), walls=walls, times=2)


@pytest.mark.parametrize("shape", [(2, 2**14), (2**14, 1)])
def test_thin_fields(shape):
    check(shape, 2, np.float64, ratios=(2, 1), walls=(True, False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((300, 251), {}),
        ((75, 130), {"ratios": (4, 3), "walls": (True, True), "times": 2}),
        ((200, 300), {"ratios": (4, 4), "inputs": 1, "outputs": 1, "walls": (False, True)}),
        ((101, 300), {"ratios": (4, 8), "inputs": 1, "outputs": 1}),
        ((30, 41, 70), {"outputs": 3}),
        ((5**7,), {}),
    ],
)
def test_threads_that_share_a_field_leave_its_bits(shape, options):
    alone = check(shape, 3, np.float64, threads=1, **options)
    for threads in (2, 7):
        np.testing.assert_array_equal(check(shape, 3, np.float64, threads=threads, **options), alone)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("ratio", [2, 3, 4, 6, 11, 16])
def test_rows_filled_in_phases(ratio, dtype, monkeypatch):
    monkeypatch.setattr(maps, "_CACHED_BYTES", 0)
    for walls in (None, (True, False), (True, True), (False, True)):
        check((7, 18), 2, dtype, ratios=(ratio, 2), walls=walls, times=2)
        check((1, 5), 1, dtype, ratios=(ratio, 1), walls=walls, outputs=3)
        check((3, 4, 9), 1, dtype, ratios=(2, ratio, 3), walls=walls and (True, *walls), inputs=3)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("offset", range(32, 36))
@pytest.mark.parametrize("ratio", [4, 8, 12])
def test_rows_filled_in_bundles(ratio, offset, dtype, monkeypatch):
    options = {"dtype": dtype, "offset": offset}
    for shape in [(1, 1), (5, 2), (16, 33), (15, 47), (33, 16)]:
        check(shape, 2, ratios=(1, ratio), inputs=1, outputs=1, real=True, **options)
        check(shape, 1, ratios=(3, ratio), times=2, walls=(True, False), **options)
    check((3, 4, 9), 1, ratios=(2, 1, ratio), inputs=3, **options)
    monkeypatch.setattr(maps, "_CACHED_BYTES", 0)
    for walls in (None, (True, False)):
        check((30, 10), 1, ratios=(4, ratio), inputs=1, walls=walls, **options)


@pytest.mark.parametrize("offset", range(4))
def test_bundles_notice_what_is_not_finite(offset):
    grid, fine = ifd.Grid((6, 10)), ifd.Grid((24, 40))
    scheme, data = ifd.IFD(ifd.Static(), grid), np.zeros((1, 6, 10))
    out = np.empty(fine.size + 4)[offset:][: fine.size].reshape(1, *fine.shape)
    data[0, 5, 9] = np.nan
    with pytest.raises(ValueError, match=r"NaN|finite"):
        scheme.reconstruct(data, fine, out=out)
