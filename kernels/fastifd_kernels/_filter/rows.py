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
from .._fft.prefetching import Ahead
from .._simd.compiling import kernel
from .._simd.complex_values import Complex
from .._simd.tracing import (
    ALIGNMENT_SLACK,
    VECTOR_BYTES,
    Memory,
    Value,
    Variable,
    branches,
    constant,
    loop,
    traced,
    where,
)
from .lanes import Change, Rows, restoring, unchanged

_LEAD_BYTES = 2**14


class Plan(NamedTuple):
    """What the kernels need to know of a size. It does not depend on the table."""

    steps: np.ndarray
    twiddles: np.ndarray
    position: np.ndarray  # of modes 0 to M, where M is 0 again
    order: np.ndarray  # where each output cell lies among the signals
    butterflies: int


class RowEdges(NamedTuple):
    """For fields with walls or a mean. A row is followed by its mirror image before it is transformed."""

    box: Any  # cells, with the image
    image_signs: Any  # [b]
    means_before: Any  # [b]
    signs: Any  # [a, output cell], as some are read off the image
    means_after: Any  # [time, a]


@kernel
def make_plan(cells: int, half: int, ratio: int, like: np.ndarray) -> Plan:
    """Plan transforms of `half` points, for `ratio` outputs per cell, in the precision of `like`."""
    steps, exact_twiddles, scrambled, butterflies = schedule(half)
    twiddles, position = np.empty(len(exact_twiddles), like.dtype), np.empty(half + 1, np.int64)
    for i in range(len(twiddles)):
        twiddles[i] = exact_twiddles[i]
    for k in range(half + 1):
        position[k] = scrambled[k % half]
    order = np.empty(cells * ratio, np.int64)
    for j in range(cells):
        for offset in range(ratio):
            # One point of padding keeps the signals out of each other's cache sets.
            order[j * ratio + offset] = (offset * (2 * half + 2) + j) * (VECTOR_BYTES // like.itemsize)
    return Plan(steps, twiddles, position, order, butterflies)


@kernel
def pair_weights(table: np.ndarray, half: int, out: np.ndarray) -> None:
    """Turn table[time, offset, mode, a, b] into out[time, a, offset, pair, b, :] = P, Q for k and M − k.

    A last axis of 8 holds them as complex numbers. One of 4 is for real tables: Re P and Im Q.
    """
    times, outputs, offsets, pairs, inputs, width = out.shape
    for t in range(times):
        for k in range(pairs):
            sine, cosine = math.sin(math.pi * k / half), math.cos(math.pi * k / half)
            for offset in range(offsets):
                for a in range(outputs):
                    for b in range(inputs):
                        one, other = table[t, offset, k, a, b], table[t, offset, half - k, a, b].conjugate()
                        mean, gap = (one + other) * (0.5 / half), (one - other) * (0.5 / half)
                        p, q, p_mirror = mean - sine * gap, 1j * cosine * gap, mean + sine * gap
                        slot = out[t, a, offset, k, b]
                        slot[0], slot[1], slot[2], slot[3] = p.real, q.imag, p_mirror.real, q.imag
                        if width == 8:
                            slot[4], slot[5], slot[6], slot[7] = p.imag, q.real, -p_mirror.imag, -q.real


def _ahead(start: Memory, stride: Value, length: Value, ticks: Value) -> Ahead:
    """The rows at `start`. A short row's transform is over before memory answers, so then later ones."""
    block = stride * start.lanes
    lead = constant(_LEAD_BYTES // start.itemsize) // block * block
    return Ahead.rows(start + lead, stride, length, start.lanes, ticks)


def _mix(spectra: Memory, inputs: Value, weights: Memory, width: Value, plan: Any, signal: Memory) -> None:
    """signal = Σ_b P_b Z_b + Q_b conj(Z_b mirrored), over the input components b."""
    position = plan[2]
    half, zero = position.shape[0] - 1, constant(0, signal.element, signal.lanes)
    # Real tables need half the work, and two components are common enough to unroll.
    variants = ((real, two) for real in branches(width.equals(4)) for two in branches(inputs.equals(2)))
    for real, two in variants:
        for k in loop(half // 2 + 1):
            points = position[k], position[half - k]
            totals = [(Variable(zero), Variable(zero)) for _ in points]
            for b in range(2) if two else loop(inputs):
                w = weights + (k * (2 if two else inputs) + b) * (4 if real else 8)
                z = [Complex.load(spectra, (half + 1) * b + point) for point in points]
                for side, (re, im) in enumerate(totals):
                    own, mirror, p, q = z[side], z[1 - side], w[2 * side], w[2 * side + 1]
                    re.value = re.value + own.real * p + mirror.imag * q
                    im.value = im.value + own.imag * p + mirror.real * q
                    if not real:
                        p, q = w[4 + 2 * side], w[5 + 2 * side]
                        re.value = re.value - own.imag * p + mirror.real * q
                        im.value = im.value + own.real * p - mirror.imag * q
            for point, (re, im) in zip(points, totals, strict=True):
                Complex(re.value, im.value).store(signal, point)


def synthesise(
    spectra: Memory,
    weights: Memory,
    plan: Any,
    signals: Memory,
    out: Memory,
    member: Value,
    count: Value,
    poison: Variable,
    skip: Value | int = 0,
    edges: RowEdges | None = None,
) -> None:
    """Mix the spectra of one block of members, transform back, and write out[:, member:][:, :count].

    Each output's inputs start `skip` spectra after the last one's, which spares a diagonal table its zeros.
    """
    steps, twiddles, position, order, butterflies = plan
    times, outputs, offsets, pairs, inputs, width = weights.shape
    members, length, signal_size = out.shape[1], out.shape[3], position.shape[0] * (2 * out.lanes)
    for t in loop(times):
        for a in loop(outputs):
            start, stride = out + ((t * members + member) * outputs + a) * length, outputs * length
            tick = _ahead(start, stride, length, butterflies * offsets).ticker()
            for offset in loop(offsets):
                signal = signals + offset * signal_size
                table = weights + ((t * outputs + a) * offsets + offset) * pairs * inputs * width
                _mix(spectra + a * skip * signal_size, inputs, table, width, plan, signal)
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
    rows.read(signal, lambda j: j * lanes, lambda _, values: values - mean)
    for j in loop(edges.box - cells):
        signal[(edges.box - 1 - j) * lanes] = signal.load(j * lanes) * sign
    return edges.box


@traced
def _filter(
    data: Memory, plan: Any, weights: Memory, scratch: Memory, out: Memory, first: Value, edges: Any
) -> Value:
    (steps, twiddles, position, _, butterflies), edges = plan, edges and RowEdges(*edges)
    (members, inputs, cells), lanes = data.shape, data.lanes
    half, zero = position.shape[0] - 1, constant(0, data.element, lanes)
    spectra, signal_size, poison = scratch.aligned(), (half + 1) * (2 * lanes), Variable(zero)
    for member in loop(members, lanes):
        count, stride = members - member, inputs * cells
        for b in loop(inputs):
            start, signal = data + member * stride + b * cells, spectra + b * signal_size
            filled = _read(Rows.evenly(start, stride, count, cells), signal, cells, edges, b)
            for j in loop(2 * half - filled):
                signal[(filled + j) * lanes] = zero
            following = start + cells + where((b + 1).equals(inputs), stride * (lanes - 1), 0)
            transform(
                signal,
                steps,
                twiddles,
                False,
                _ahead(following, stride, cells, butterflies).ticker(),
            )
        # A single output may take the first input's place, so that long rows need half the cache.
        is_single = (weights.shape[0] * weights.shape[1] * weights.shape[2]).equals(1)
        signals = spectra + where(is_single, constant(0), inputs * signal_size)
        synthesise(spectra, weights, plan, signals, out, first + member, count, poison, edges=edges)
    return poison.value.sum()


@kernel
def allocate_scratch(plan: Plan, weights: np.ndarray, spectra: int) -> np.ndarray:
    signals = weights.shape[2] + spectra
    return np.empty(
        signals * len(plan.position) * 2 * (VECTOR_BYTES // weights.itemsize) + ALIGNMENT_SLACK, weights.dtype
    )


@kernel
def filter_batch(
    data: np.ndarray,
    steps: np.ndarray,
    twiddles: np.ndarray,
    position: np.ndarray,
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
    plan = Plan(steps, twiddles, position, order, butterflies)
    scratch = allocate_scratch(plan, weights, data.shape[1])
    return _filter(data, plan, weights, scratch, out, first, edges) == 0
