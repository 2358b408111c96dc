"""Apply a table of one small matrix per mode to a batch of 1-D fields, in one pass through memory.

A real row x of 2M cells is the complex signal z_j = x_2j + i x_2j+1. With Z its transform and
α = πk/M, multiplying the modes of x by T_k is

    Z'_k = P_k Z_k + Q_k conj(Z_{M−k})
    P_k = ½(1 − sin α) T_k + ½(1 + sin α) conj(T_{M−k}),    Q_k = ½ i cos α (T_k − conj(T_{M−k}))

Neither members nor components share a signal, so a large one never rounds a small one away.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._fft.passes import schedule, transform
from .._fft.prefetching import batch_ticker
from .._simd.compiling import kernel
from .._simd.tracing import (
    ALIGNMENT_SLACK,
    VECTOR_BYTES,
    Memory,
    Value,
    Variable,
    cases,
    constant,
    loop,
    traced,
    when,
    where,
)
from .lanes import Change, Rows, restoring, unchanged
from .mixing import ANY_MAP, mix, mix_two_in_place, signal_size


class RowPlan(NamedTuple):
    """What the kernels need to know of a size. It does not depend on the table."""

    steps: np.ndarray
    twiddles: np.ndarray
    # Rows of k, M − k and where a signal has each, in the signal's order. The first is of 0 and M.
    pairs: np.ndarray
    order: np.ndarray  # where each output cell lies among the signals
    butterflies: int


class RowEdges(NamedTuple):
    """For fields with walls or a mean. A row may be followed by its mirror image before it is transformed."""

    box: Any  # cells, with any image
    places: Any  # [cell]: where it goes in the signal
    signs_before: Any  # [b, cell]
    image_signs: Any  # [b]
    means_before: Any  # [b]
    signs: Any  # [a, output cell], as some are read off the image
    means_after: Any  # [time, a]


@kernel
def make_plan(cells: int, half: int, ratio: int, like: np.ndarray) -> RowPlan:
    """Plan transforms of `half` points, for `ratio` outputs per cell, in the precision of `like`."""
    steps, exact_twiddles, scrambled, butterflies = schedule(half)
    twiddles, lanes = np.empty(len(exact_twiddles), like.dtype), VECTOR_BYTES // like.itemsize
    for i in range(len(twiddles)):
        twiddles[i] = exact_twiddles[i]
    mode_at = np.empty(half, np.int64)
    for k in range(half):
        mode_at[scrambled[k]] = k
    pairs, count = np.empty((half // 2 + 1, 4), np.int64), 0
    for point in range(half):
        k = min(mode_at[point], half - mode_at[point])
        own, mirror = scrambled[k], scrambled[(half - k) % half]
        if point == min(own, mirror):
            pairs[count, 0], pairs[count, 1] = k, half - k
            pairs[count, 2], pairs[count, 3] = own * 2 * lanes, mirror * 2 * lanes
            count += 1
    order = np.empty(cells * ratio, np.int64)
    for j in range(cells):
        for offset in range(ratio):
            # One point of padding keeps the signals out of each other's cache sets.
            order[j * ratio + offset] = (offset * (2 * half + 2) + j) * lanes
    return RowPlan(steps, twiddles, pairs, order, butterflies)


@kernel
def pair_weights(table: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Turn table[time, offset, mode, a, b] into out[time, a, offset, pair, b, :] = P, Q for k and M − k.

    A last axis of 8 holds them as complex numbers. One of 4 is for real tables: Re P and Im Q.
    """
    (times, outputs, offsets, _, inputs, width), half = out.shape, pairs[0, 1]
    for t in range(times):
        for pair in range(len(pairs)):
            k = pairs[pair, 0]
            sine, cosine = math.sin(math.pi * k / half), math.cos(math.pi * k / half)
            for offset in range(offsets):
                for a in range(outputs):
                    for b in range(inputs):
                        one, other = table[t, offset, k, a, b], table[t, offset, half - k, a, b].conjugate()
                        mean, gap = (one + other) * (0.5 / half), (one - other) * (0.5 / half)
                        p, q, p_mirror = mean - sine * gap, 1j * cosine * gap, mean + sine * gap
                        slot = out[t, a, offset, pair, b]
                        slot[0], slot[1], slot[2], slot[3] = p.real, q.imag, p_mirror.real, q.imag
                        if width == 8:
                            slot[4], slot[5], slot[6], slot[7] = p.imag, q.real, -p_mirror.imag, -q.real


def synthesise(
    spectra: Memory,
    weights: Memory,
    plan: Any,
    out: Memory,
    member: Value,
    count: Value,
    poison: Variable,
    skip: Value,
    edges: RowEdges | None = None,
) -> None:
    """Mix the spectra of one block of members, transform back, and write out[:, member:][:, :count].

    Each output's inputs start `skip` spectra after the last one's, which spares a diagonal table its zeros.
    The spectra may be overwritten, and are followed by room for one signal for each offset.
    """
    steps, twiddles, pairs, order, butterflies = plan
    times, outputs, offsets, _, inputs, width = weights.shape
    members, length, size = out.shape[1], out.shape[3], signal_size(pairs, out.lanes)
    widths = (4, 8) if edges is None else (4, 8, ANY_MAP)
    # An output takes its input's place if nothing else needs that, so that long rows need less cache.
    is_last_use = (times * offsets).equals(1)
    are_mixed_at_once = is_last_use & inputs.equals(2) & outputs.equals(2)
    is_in_place = are_mixed_at_once | is_last_use & (outputs.equals(1) | skip.equals(1))
    spectrum_count = inputs + (outputs - 1) * skip
    with when(are_mixed_at_once):
        mix_two_in_place(spectra, weights, cases(width, widths), pairs)
    for t in loop(times):
        for a in loop(outputs):
            stride = outputs * length
            block = out + (t * members + member) * stride
            start = block + a * length
            tick = batch_ticker(start, block, a, stride, length, butterflies * offsets)
            signals = spectra + where(is_in_place, a, spectrum_count) * size
            for offset in loop(offsets):
                signal = signals + offset * size
                table = weights + ((t * outputs + a) * offsets + offset) * pairs.shape[0] * inputs * width
                with when(are_mixed_at_once.equals(0)):
                    mix(spectra + a * skip * size, inputs, table, cases(width, widths), pairs, signal)
                transform(signal, steps, twiddles, True, tick)
            change: Change = unchanged
            if edges is not None:
                change = restoring(edges.signs + a * length, edges.means_after[t * outputs + a])
            Rows.evenly(start, stride, count, length).write(signals, order.__getitem__, poison, change)


def _read(rows: Rows, signal: Memory, cells: Value, edges: RowEdges | None, b: Value) -> Value:
    """Fill the start of the signal, and return with how many cells."""
    lanes = signal.lanes
    if edges is None:
        rows.read(signal, lambda j: j * lanes)
        return cells
    mean, sign = edges.means_before[b], edges.image_signs[b]
    signs = edges.signs_before + b * cells
    rows.read(signal, edges.places.__getitem__, lambda j, values: (values - mean) * signs[j])
    for j in loop(edges.box - cells):
        signal[(edges.box - 1 - j) * lanes] = signal.load(j * lanes) * sign
    return edges.box


@traced
def _filter(
    data: Memory, plan: Any, weights: Memory, scratch: Memory, out: Memory, first: Value, edges: Any
) -> Value:
    (steps, twiddles, pairs, _, butterflies), edges = plan, edges and RowEdges(*edges)
    (members, inputs, cells), lanes = data.shape, data.lanes
    half, zero = pairs[1], constant(0, data.element, lanes)
    spectra, size, poison = scratch.aligned(), signal_size(pairs, lanes), Variable(zero)
    for member in loop(members, lanes):
        count, stride = members - member, inputs * cells
        for b in loop(inputs):
            start, signal = data + member * stride + b * cells, spectra + b * size
            filled = _read(Rows.evenly(start, stride, count, cells), signal, cells, edges, b)
            for j in loop(2 * half - filled):
                signal[(filled + j) * lanes] = zero
            following = start + cells + where((b + 1).equals(inputs), stride * (lanes - 1), 0)
            tick = batch_ticker(following, data + member * stride, b, stride, cells, butterflies)
            transform(signal, steps, twiddles, False, tick)
        synthesise(spectra, weights, plan, out, first + member, count, poison, constant(0), edges)
    return poison.value.sum()


@kernel
def allocate_scratch(plan: RowPlan, weights: np.ndarray, spectra: int) -> np.ndarray:
    signals = weights.shape[2] + spectra
    return np.empty(
        signals * (plan.pairs[0, 1] + 1) * 2 * (VECTOR_BYTES // weights.itemsize) + ALIGNMENT_SLACK,
        weights.dtype,
    )


@kernel
def filter_batch(
    data: np.ndarray,
    steps: np.ndarray,
    twiddles: np.ndarray,
    pairs: np.ndarray,
    order: np.ndarray,
    butterflies: int,
    weights: np.ndarray,
    out: np.ndarray,
    first: int,
    edges: RowEdges | None,
) -> bool:
    """Filter data[member, b, cell] into out[time, first + member, a, cell]. False if that is not finite.

    The plan comes unpacked because Numba is slow to type a tuple, which a call on one member feels.
    """
    plan = RowPlan(steps, twiddles, pairs, order, butterflies)
    scratch = allocate_scratch(plan, weights, data.shape[1])
    return _filter(data, plan, weights, scratch, out, first, edges) == 0
