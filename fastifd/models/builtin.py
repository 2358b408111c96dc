"""Ready-made equations. Each is written once, in terms of its derivatives, for all schemes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs import checks
from ..priors import Matern
from .linear import LinearModel, Symbol

_SMOOTH = Matern()


def _matrix(rows: Sequence[Sequence[Any]]) -> np.ndarray:
    entries = [entry for row in rows for entry in row]
    matrices = np.zeros(
        (*np.broadcast_shapes(*map(np.shape, entries)), len(entries)), np.result_type(*entries)
    )
    for i, entry in enumerate(entries):
        if np.ndim(entry) or entry:
            matrices[..., i] = entry
    return matrices.reshape(-1, len(rows), len(rows))


def _for_each_component(spectrum: Any, size: int) -> Any:
    """A scalar spectrum stands for independent components."""
    if not callable(spectrum):
        return spectrum

    def expanded(*k: np.ndarray) -> np.ndarray:
        values = np.asarray(spectrum(*k))
        if values.shape not in ((), k[0].shape):
            return values
        return _matrix([[values if a == b else 0.0 for b in range(size)] for a in range(size)]).reshape(
            *values.shape, size, size
        )

    return expanded if size > 1 else spectrum


class _Equation(LinearModel):
    def _define(
        self, equation: Callable[[list[np.ndarray], Any], np.ndarray], components: tuple[str, ...],
        dimensions: Sequence[int], **arguments: Any,
    ) -> None:  # fmt: skip
        """`equation(gradient, laplacian)` is the generator, given the symbols of those operators."""

        def generator(*k: np.ndarray) -> np.ndarray:
            return equation([1j * q for q in k], -sum(q * q for q in k))

        def stencil(spacings: tuple[float, ...], *k: np.ndarray) -> np.ndarray:
            axes = list(zip(k, spacings, strict=True))
            laplacian = -np.sum([(2 / h * np.sin(q * h / 2)) ** 2 for q, h in axes], axis=0)
            return equation([1j * np.sin(q * h) / h for q, h in axes], laplacian)

        spectrum, forcing = (
            _for_each_component(arguments[name], len(components)) for name in ("spectrum", "forcing")
        )
        super().__init__(generator, spectrum, forcing=forcing, stencil=stencil, components=components)
        self._set(
            _arguments=arguments,
            _dimensions=tuple(d for d in self._dimensions if d in dimensions),
            **arguments,
        )


class AdvectionDiffusion(_Equation):
    """∂t u = −velocity·∇u + diffusivity ∇²u. One number as `velocity` holds along every axis."""

    def __init__(
        self, *, velocity: float | Sequence[float] = 1.0, diffusivity: float = 0.01,
        spectrum: Symbol = _SMOOTH, forcing: Symbol | None = None,
    ) -> None:  # fmt: skip
        speeds = tuple(checks.real(v, "velocity") for v in (velocity if np.ndim(velocity) else [velocity]))  # type: ignore[union-attr]
        if not 1 <= len(speeds) <= 3:
            raise ValueError(f"velocity must be a number, or one per axis, got {velocity!r}")
        diffusivity = checks.non_negative(diffusivity, "diffusivity")
        self._define(
            lambda gradient, laplacian: (
                diffusivity * laplacian - sum(v * d for v, d in zip(speeds * 3, gradient, strict=False))
            ),
            ("u",),
            (1, 2, 3) if len(speeds) == 1 else (len(speeds),),
            velocity=speeds[0] if len(speeds) == 1 else speeds,
            diffusivity=diffusivity,
            spectrum=spectrum,
            forcing=forcing,
        )


class Schrodinger(_Equation):
    """i ∂t ψ = −∇²ψ / (2 mass), for the real and imaginary parts of ψ."""

    def __init__(
        self, *, mass: float = 1.0, spectrum: Symbol = _SMOOTH, forcing: Symbol | None = None
    ) -> None:
        mass = checks.positive(mass, "mass")
        self._define(
            lambda _, laplacian: _matrix([[0.0, -laplacian], [laplacian, 0.0]]) / (2 * mass),
            ("re", "im"), (1, 2, 3), mass=mass, spectrum=spectrum, forcing=forcing,
        )  # fmt: skip


class ShallowWater(_Equation):
    """∂t h = −depth ∇·(u, v) and ∂t (u, v) = coriolis (v, −u) − gravity ∇h, in one or two dimensions."""

    def __init__(
        self, *, gravity: float = 1.0, depth: float = 1.0, coriolis: float = 1.0, spectrum: Symbol = _SMOOTH,
        forcing: Symbol | None = None,
    ) -> None:  # fmt: skip
        g, depth = checks.positive(gravity, "gravity"), checks.positive(depth, "depth")
        f = checks.real(coriolis, "coriolis")

        def equation(gradient: list[np.ndarray], _: np.ndarray) -> np.ndarray:
            dx, dy, *_unused = [*gradient, 0.0]
            return _matrix([[0.0, -depth * dx, -depth * dy], [-g * dx, 0.0, f], [-g * dy, -f, 0.0]])

        self._define(
            equation,
            ("h", "u", "v"),
            (1, 2),
            gravity=g,
            depth=depth,
            coriolis=f,
            spectrum=spectrum,
            forcing=forcing,
        )
