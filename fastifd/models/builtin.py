"""Ready-made equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inputs import checks
from .._linear.engine.transport import Transport
from .._runtime.immutable import set_fields
from ..priors import Falloff, falloffs_of
from .equation import Equation
from .linear import name_components


class _Transported(Equation):
    """A field that at most drifts and diffuses."""

    def forced_transport_in(self, ndim: int) -> tuple[Transport, tuple[Falloff, ...] | None] | None:
        is_built_in = type(self) in (Static, AdvectionDiffusion)  # a subclass may change anything
        transport = self.replace(forcing=None).transport_in(ndim) if is_built_in else None
        return transport and (transport, falloffs_of(self.forcing, len(self.components), ndim))


class Static(_Transported):
    """A field with no dynamics: ∂t u = 0.

    Parameters
    ----------
    spectrum : callable
        The prior. A spectrum of matrices makes the components u0, u1 and so on.
    forcing : callable, optional
        The spectrum of a random force that is white in time.

    Examples
    --------
    >>> model = ifd.Static(spectrum=ifd.priors.Matern(length=(8.0, 3.0)))
    >>> model.sample(ifd.Grid((32, 16), (64.0, 32.0))).shape
    (1, 32, 16)
    """

    def __post_init__(self) -> None:
        if not callable(self.spectrum):
            raise TypeError(f"spectrum must be a function of the wavenumbers, got {self.spectrum!r}")
        set_fields(self, components=name_components(None, self.spectrum, (1, 2, 3)))
        super().__post_init__()

    def rate(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> Any:
        return np.zeros((len(self.components),) * 2)

    @property
    def is_static(self) -> bool:
        return self.forcing is None

    def transport_in(self, ndim: int) -> Transport | None:
        return Transport.none(ndim) if self.forcing is None and type(self).rate is Static.rate else None


class AdvectionDiffusion(_Transported):
    """∂t u = −velocity·∇u + diffusivity ∇²u.

    Parameters
    ----------
    velocity : float or sequence of float
        One per axis, or one number that holds along every axis.
    diffusivity : float
        Not negative.
    spectrum, forcing : callable
        The prior at t = 0, and optionally the spectrum of a random force that is white in time.

    Examples
    --------
    >>> ifd.AdvectionDiffusion(velocity=(1.0, 0.0), diffusivity=0.5).generator_at(2.0, 0.0)
    array([[-2.-2.j]])
    """

    velocity: float | Sequence[float] = 1.0
    diffusivity: float = 0.01
    components = ("u",)

    def __post_init__(self) -> None:
        given: Any = self.velocity if np.ndim(self.velocity) else [self.velocity]
        speeds = tuple(checks.real(speed, "velocity") for speed in given)
        if not 1 <= len(speeds) <= 3:
            raise ValueError(f"velocity must be a number, or one per axis, got {self.velocity!r}")
        set_fields(self, velocity=speeds[0], diffusivity=checks.non_negative(self.diffusivity, "diffusivity"))
        if len(speeds) > 1:
            set_fields(self, velocity=speeds, dimensions=(len(speeds),))
        super().__post_init__()

    def rate(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> Any:
        speeds = np.broadcast_to(self.velocity, len(gradient))
        advection = sum(speed * slope for speed, slope in zip(speeds, gradient, strict=True))
        return self.diffusivity * laplacian - advection

    def transport_in(self, ndim: int) -> Transport | None:
        if self.forcing is not None or type(self).rate is not AdvectionDiffusion.rate:
            return None
        return Transport(tuple(np.broadcast_to(self.velocity, ndim).tolist()), self.diffusivity)


class Schrodinger(Equation):
    """i ∂t ψ = −∇²ψ / (2 mass), for the real and imaginary parts of ψ.

    Parameters
    ----------
    mass : float
        Positive.
    spectrum, forcing : callable
        The prior at t = 0, and optionally the spectrum of a random force that is white in time.

    Examples
    --------
    >>> ifd.Schrodinger(mass=2.0).generator_at(2.0)
    array([[ 0.,  1.],
           [-1.,  0.]])
    """

    mass: float = 1.0
    components = ("re", "im")

    def __post_init__(self) -> None:
        set_fields(self, mass=checks.positive(self.mass, "mass"))
        super().__post_init__()

    def rate(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> Any:
        frequency = -laplacian / (2 * self.mass)
        return [[0.0, frequency], [-frequency, 0.0]]


class ShallowWater(Equation):
    """∂t h = −depth ∇·(u, v) and ∂t (u, v) = coriolis (v, −u) − gravity ∇h, in one or two dimensions.

    Parameters
    ----------
    gravity, depth : float
        Positive. Waves have the speed √(gravity depth).
    coriolis : float
        Twice the rate of rotation. In two dimensions, walls need it to be 0.
    spectrum, forcing : callable
        The prior at t = 0, and optionally the spectrum of a random force that is white in time.

    Examples
    --------
    >>> ifd.ShallowWater(coriolis=0.0).sample(ifd.Grid((8, 6), boundary="wall")).shape
    (3, 8, 6)
    """

    gravity: float = 1.0
    depth: float = 1.0
    coriolis: float = 1.0
    components = ("h", "u", "v")
    dimensions = (1, 2)

    def __post_init__(self) -> None:
        set_fields(
            self,
            gravity=checks.positive(self.gravity, "gravity"),
            depth=checks.positive(self.depth, "depth"),
            coriolis=checks.real(self.coriolis, "coriolis"),
        )
        super().__post_init__()

    def rate(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> Any:
        dx, dy = gradient[0], gradient[1] if len(gradient) > 1 else 0.0
        return [
            [0.0, -self.depth * dx, -self.depth * dy],
            [-self.gravity * dx, 0.0, self.coriolis],
            [-self.gravity * dy, -self.coriolis, 0.0],
        ]

    def parities_in(self, ndim: int) -> np.ndarray:
        if ndim == 1:  # rotation turns u into v, so v then vanishes at a wall as u does
            return np.array([[1], [-1], [-1 if self.coriolis else 1]])
        return np.array([[1, 1], [-1, 1], [1, -1]])
