"""The dynamics under which a Gaussian stays a Gaussian, axis by axis."""

from typing import NamedTuple


class Transport(NamedTuple):
    """∂t u = −velocities·∇u + diffusivity ∇²u for each component, with no forcing."""

    velocities: tuple[float, ...]
    diffusivity: float

    @classmethod
    def none(cls, ndim: int) -> "Transport":
        return cls((0.0,) * ndim, 0.0)

    @property
    def is_still(self) -> bool:
        return not self.diffusivity and not any(self.velocities)
