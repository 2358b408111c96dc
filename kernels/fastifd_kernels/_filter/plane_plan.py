"""What the kernel for planes knows of a grid. Arrays outside the kernel are memory inside it."""

from typing import Any, NamedTuple, get_type_hints

from .._fft.any_length import Transform


class Lines(NamedTuple):
    """The real transform along each line of a field."""

    transform: Transform
    has_walls: Any  # else a row's cells keep their places and signs
    places: Any  # [cell]: its point in the signal
    signs: Any  # [channel, cell]
    positions: Any  # [strip, lane, 2]: where the transform leaves that mode, and the opposite one
    total: Any
    rows: Any  # [phase, line]: its row of the field. Spare lines, up to a whole block, repeat the last.
    are_columns: Any  # and not rows
    stored: Any  # cells of a column; the others are their mirror images


class Across(NamedTuple):
    """The complex transform along one of the other axes."""

    transform: Transform
    pairs: Any  # [pair, 2]: the positions of opposite modes; none without walls
    mixing: Any  # [channel, pair, own, from, 2]: between those and the sines or cosines


class Side(NamedTuple):
    """The transforms of the input, or those of the output."""

    lines: Lines
    outer: Across  # of one point, unless the field has three axes
    inner: Across
    pitch: Any  # points from one step along the outer axis to the next
    places: Any  # [line]: its point in the plane
    is_in_order: Any  # whether the lines are the plane as they stand
    # A line's modes are multiplied by both of these, unless they are empty. Axes of length 1 broadcast.
    spins: Any  # [channel, strip, line, part, lane]
    factors: Any  # [channel, strip, line, 2]


class PlanePlan(NamedTuple):
    source: Side
    target: Side
    origins: Any  # [point of the target's plane, 2]: where the source's has that mode, and the opposite one
    is_paired: Any  # whether the real axis has walls, so that a lane holds two real columns
    aliases: Any = 1  # strips of the target for each of the source. The last may have fewer.
    is_bundled: Any = 0  # whether the target's lanes hold neighbouring cells of a row
    fused_radix: Any = 0  # of the pass that the product takes over from the target's inner transform, or 0


def named(fields: Any, kind: Any = PlanePlan) -> Any:
    """A plan that came into the kernel as plain tuples."""
    if kind is Any:
        return fields
    return kind(*map(named, fields, get_type_hints(kind).values()))
