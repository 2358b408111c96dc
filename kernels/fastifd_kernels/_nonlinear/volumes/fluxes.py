"""The fluxes through the faces of a tile, along one axis. Face j is the left one of the tile's cell j."""

from typing import NamedTuple

from ..._simd.tracing import Memory, constant, when, where
from ..faces.expected_flux import Fitted
from ..laws.formulas import Formulas
from .run import Block, Tile
from .scalars import fill_scalar_fluxes
from .systems import fill_system_fluxes


class Fluxes(NamedTuple):
    """By component, as the cell on each side of a face feels them. They differ by a law's forces."""

    on_left: list[Memory]
    on_right: list[Memory]

    @property
    def arrays(self) -> list[Memory]:
        return self.on_left if self.on_left is self.on_right else self.on_left + self.on_right


def scratch_arrays(formulas: Formulas, axes: int) -> int:
    """How many of a tile's size a thread needs: two to spare, and the fluxes."""
    return 2 + axes * formulas.components * (1 + formulas.has("face_force"))


def fluxes_in(block: Block, scratch: Memory, axis: int) -> Fluxes:
    count, first = block.law.components, scratch_arrays(block.design.formulas, axis)
    arrays = [scratch + (first + i) * block.layout.tile_size for i in range(2 * count)]
    on_left = arrays[:count]
    return Fluxes(on_left, arrays[count:] if block.law.has("face_force") else on_left)


def _fill_fitted_fluxes(block: Block, tile: Tile, out: Memory) -> None:
    # Around a ring the last face is the first, which spares a short row a whole group of faces.
    is_ring, stride = (block.run.ends.is_periodic > 0) & block.layout.tiles.shape[0].equals(1), block.members
    for at, slot, *_ in tile.places(after=where(is_ring, constant(0), 1), width=Fitted.WIDTH):
        field, noise = block.now + at, block.noise + at
        block.faces.fill(block.law, block.run.linear[0], field, stride, noise, block.is_noisy, out + slot)
    with when(is_ring):
        out[block.layout.shape[0] * stride] = out.load(0)


def fill_fluxes(block: Block, tile: Tile, axis: int, scratch: Memory) -> None:
    out = fluxes_in(block, scratch, axis).arrays
    if isinstance(block.faces, Fitted):
        _fill_fitted_fluxes(block, tile, out[0])
    else:
        fill = fill_scalar_fluxes if block.law.is_scalar else fill_system_fluxes
        fill(block, tile, axis, (scratch, scratch + block.layout.tile_size), out)
