"""The fluxes through the faces of a tile, along one axis. Face j is the left one of the tile's cell j."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ..._simd.tracing import LANES, Memory, Value, Variable, maximum, minimum, when, where
from ..clock import any_lane, filled
from ..faces.edges import SMOOTH_BELOW, Wave, dot, third_differences
from ..faces.expected_flux import Fitted
from ..laws.formulas import Formulas
from ..laws.godunov import riemann_flux
from ..laws.traced import State
from . import positivity
from .run import Block, Tile

_SPEED_SAMPLES = 5  # across the range of a stencil, to see whether the flux bends both ways there


class Fluxes(NamedTuple):
    """By component, as the cell on each side of a face feels them. They differ by a law's forces."""

    on_left: list[Memory]
    on_right: list[Memory]

    @property
    def arrays(self) -> list[Memory]:
        return self.on_left if self.on_left is self.on_right else self.on_left + self.on_right


def scratch_arrays(formulas: Formulas, axes: int) -> int:
    """How many of a tile's size a thread needs: two for edges, and the fluxes."""
    return 2 + axes * formulas.components * (1 + formulas.has("face_force"))


def fluxes_in(block: Block, scratch: Memory, axis: int) -> Fluxes:
    count, first = block.law.components, scratch_arrays(block.design.formulas, axis)
    arrays = [scratch + (first + i) * block.layout.tile_size for i in range(2 * count)]
    on_left = arrays[:count]
    return Fluxes(on_left, arrays[count:] if block.law.has("face_force") else on_left)


def _cells(block: Block, axis: int, at: Value, offsets: range) -> list[State]:
    return [block.drained(block.load(block.now, at + i * block.layout.strides[axis])) for i in offsets]


def _differences(cells: Sequence[State], c: int) -> list[Value]:
    return [ahead[c] - behind[c] for behind, ahead in itertools.pairwise(cells)]


def _characteristic_edges(block: Block, axis: int, at: Value, cells: Sequence[State]) -> list[State]:
    """The two states at a face. All six cells are split into the waves of the two middle ones' mean."""
    law, left, right = block.law, cells[2], cells[3]
    mean = [(one + other) * 0.5 for one, other in zip(left, right, strict=True)]
    jumps = [law("jump", u=behind, v=ahead) for behind, ahead in itertools.pairwise(cells)]
    strengths = zip(*(law("strengths", axis, u=mean, v=jump) for jump in jumps), strict=True)
    steepenings = law.with_literals("steepening", axis, u=mean, v=left, w=right)
    rises = []
    for k, (differences, size) in enumerate(zip(strengths, law("sizes", axis, u=mean), strict=True)):
        noise = block.noise + ((axis * len(mean) + k) * block.size + at)

        def normals(noise: Memory = noise) -> tuple[Value, Value]:
            return noise.load(-block.layout.strides[axis]), noise.load(0)

        rises.append(block.faces.of_face(differences, Wave(steepenings[k], size, normals, block.is_noisy)))
    up, down = (law("changes", axis, u=mean, v=side) for side in zip(*rises, strict=True))
    return [
        [u + du for u, du in zip(left, up, strict=True)],
        [u - du for u, du in zip(right, down, strict=True)],
    ]


def _entropy_safe(
    block: Block, axis: int, extremes: Sequence[Value], differences: list[Value], rises: Sequence[Value]
) -> list[Value]:
    """Where a front spans a point of inflection, any but the gentlest slope can hold a false shock."""
    (low, high), thirds = extremes, third_differences(differences)
    is_rough = dot(thirds, thirds) > dot(differences, differences) * SMOOTH_BELOW
    safe = [Variable(rise) for rise in rises]
    with when(any_lane(is_rough)):
        points = [low + (high - low) * (i / (_SPEED_SAMPLES - 1)) for i in range(_SPEED_SAMPLES)]
        bends = _differences([block.law("speeds", axis, u=[u]) for u in points], 0)
        is_mixed = (functools.reduce(minimum, bends) < 0.0) & (functools.reduce(maximum, bends) > 0.0)
        _, behind, ahead, _ = differences
        gentle = (maximum(minimum(behind, ahead), 0.0) + minimum(maximum(behind, ahead), 0.0)) * 0.5
        for rise in safe:
            rise.value = where(is_rough & is_mixed, gentle, rise.value)
    return [rise.value for rise in safe]


def _fill_scalar_edges(block: Block, tile: Tile, axis: int, right_edges: Memory, left_edges: Memory) -> None:
    """One field needs no waves, so the two edges of a cell can share their work."""
    law = block.law
    for place in tile.places(axis, before=1, after=1):
        cells, noise = (
            _cells(block, axis, place.at, range(-2, 3)),
            block.noise + (axis * block.size + place.at),
        )
        values, differences = [u for (u,) in cells], _differences(cells, 0)
        extremes = functools.reduce(minimum, values), functools.reduce(maximum, values)
        steepening: Value | float = 0
        if law.formulas.reads("speeds", "u", axis):
            steepening = _differences([law("speeds", axis, u=[u]) for u in extremes], 0)[0]

        def normals(noise: Memory = noise) -> tuple[Value, Value]:
            return noise.load(0), noise.load(0)

        rises = block.faces.of_cell(differences, Wave(steepening, values[2], normals, block.is_noisy))
        if block.design.guards_entropy:
            rises = _entropy_safe(block, axis, extremes, differences, rises)
        right_edges[place.slot], left_edges[place.slot] = values[2] + rises[0], values[2] - rises[1]


def _face_fluxes(
    block: Block, axis: int, cells: Sequence[State], edges: Sequence[State], is_high_order: bool
) -> list[State]:
    """As the left and the right cell feel them. `cells` are the six around the face."""
    law, fluxes = block.law, riemann_flux(block.law, axis, *edges)
    if weights := block.run.linear[axis]:
        # All are of fourth order, so first-order fluxes keep only the viscosity.
        differences = _differences(cells, 0)
        weights = weights if is_high_order else [functools.reduce(Value.__add__, weights)]
        fluxes = [dot(differences if is_high_order else differences[2:3], weights, fluxes[0])]
    if law.has("diffusivity"):
        middle = [(one + other) * 0.5 for one, other in zip(*edges, strict=True)]
        for c, diffusivity in enumerate(law("diffusivity", u=middle)):
            _, behind, here, ahead, _ = _differences(cells, c)
            slope = here - (behind + ahead - here * 2.0) * (1 / 12) if is_high_order else here
            fluxes[c] -= maximum(diffusivity, 0.0) * slope * (1.0 / block.layout.spacings[axis])
    if not law.has("face_force"):
        return [fluxes]
    forces = (law("face_force", axis, u=edges[side], v=edges[1 - side], w=cells[2 + side]) for side in (0, 1))
    return [[flux + part for flux, part in zip(fluxes, force, strict=True)] for force in forces]


def _careful_fluxes(block: Block, axis: int, cells: Sequence[State], edges: Sequence[State]) -> list[State]:
    law, beside = block.law, cells[2:4]
    if not law.has("positive"):
        return _face_fluxes(block, axis, cells, edges, True)
    is_risky = ~positivity.is_calm(law, axis, beside, edges)
    chosen = [[Variable(value) for value in edge] for edge in edges]
    with when(any_lane(is_risky), likely=False):
        for variables, safe in zip(chosen, positivity.safe_edges(law, axis, cells[1:5], edges), strict=True):
            for variable, value in zip(variables, safe, strict=True):
                variable.value = where(is_risky, value, variable.value)
    high = _face_fluxes(block, axis, cells, [[variable.value for variable in edge] for edge in chosen], True)
    results = [[Variable(value) for value in side] for side in high]
    with when(any_lane(is_risky), likely=False):
        low = _face_fluxes(block, axis, cells, beside, False)
        reach = block.step * functools.reduce(Value.__add__, (2.0 / width for width in block.layout.spacings))
        share = minimum(
            positivity.safe_share(law, axis, beside[0], -reach, low[0], high[0]),
            positivity.safe_share(law, axis, beside[1], reach, low[-1], high[-1]),
        )
        share = where(is_risky, share, filled(1.0))
        for variables, safe, bold in zip(results, low, high, strict=True):
            for variable, value in zip(variables, positivity.blend(safe, bold, share), strict=True):
                variable.value = value
    return [[variable.value for variable in side] for side in results]


def fill_fluxes(block: Block, tile: Tile, axis: int, scratch: Memory) -> None:
    out, stride = fluxes_in(block, scratch, axis), block.layout.strides[axis]
    if isinstance(block.faces, Fitted):
        for at, slot, *_ in tile.places(after=1, width=Fitted.WIDTH):
            field, noise, flux = block.now + at, block.noise + at, out.on_left[0] + slot
            block.faces.fill(block.law, block.run.linear[0], field, stride, noise, block.is_noisy, flux)
        return
    right_edges, left_edges = scratch, scratch + block.layout.tile_size
    if block.law.is_scalar:
        _fill_scalar_edges(block, tile, axis, right_edges, left_edges)
    for place in tile.places(axis, after=1, width=LANES):
        cells = _cells(block, axis, place.at, range(-3, 3))
        if block.law.is_scalar:
            edges = [
                [right_edges.load(place.slot)],
                [left_edges.load(place.slot + block.layout.tile_strides[axis])],
            ]
        else:
            edges = _characteristic_edges(block, axis, place.at, cells)
        values = itertools.chain(*_careful_fluxes(block, axis, cells, edges))
        for array, value in zip(out.arrays, values, strict=True):
            array[place.slot] = value
