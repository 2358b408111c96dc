"""A model from its generator and its prior's spectrum."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import is_finite
from .._linear.engine.blocks import check_covariance, diagonal
from .._linear.engine.falloff import Falloff
from .._linear.engine.images import periodic_box
from .._linear.engine.sampling import MOST_TAGS
from .._runtime.cache import recall
from .._runtime.immutable import set_fields
from ..grid import Grid, for_each_axis
from ..priors import falloffs_of
from . import _symmetries
from ._symmetries import place
from .base import Model, images_of

Symbol = Callable[..., ArrayLike]
_PARITIES = {"even": 1, "odd": -1, 1: 1, -1: -1}


def _dimensions_of(function: Symbol, leading: int) -> set[int]:
    """The numbers of wavenumbers that it takes, after `leading` other arguments."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # it has none to read
        return {1, 2, 3}
    dimensions = set()
    for ndim in (1, 2, 3):
        with contextlib.suppress(TypeError):
            signature.bind(*range(leading + ndim))
            dimensions.add(ndim)
    return dimensions


def _checked_parities(parities: Any, size: int) -> tuple[Any, ...]:
    def sign(parity: Any) -> int:
        if not isinstance(parity, str | int | float | np.number) or parity not in _PARITIES:
            raise ValueError(f"a parity must be 'even', 'odd', 1 or -1, got {parity!r}")
        return _PARITIES[parity]

    if not isinstance(parities, tuple | list | np.ndarray) or len(parities) != size:
        raise ValueError(
            f"parities must have one entry for each of the {size} component(s), got {parities!r}"
        )
    return tuple(tuple(map(sign, entry)) if np.ndim(entry) else sign(entry) for entry in parities)


def _rebuild(kind: type, arguments: bytes) -> LinearModel:
    import cloudpickle

    return kind(**cloudpickle.loads(arguments))


def name_components(
    names: Sequence[str] | None, function: Symbol, dimensions: tuple[int, ...]
) -> tuple[str, ...]:
    """The names that were given, or as many as the matrices of `function` have rows."""
    if names is not None:
        if isinstance(names, str) or not all(isinstance(name, str) for name in names):
            raise TypeError(f"components must be a sequence of names, got {names!r}")
        if not 0 < len(set(names)) == len(names) <= MOST_TAGS:
            raise ValueError(f"components must be 1 to {MOST_TAGS} different names, got {names!r}")
        return tuple(names)
    for ndim in dimensions:
        try:
            shape = np.shape(function(*np.ones((ndim, 1))))
            break
        except (IndexError, TypeError, ValueError):  # `*k` can hide the dimension that it needs
            if ndim == dimensions[-1]:
                raise
    size = max(shape[-2:]) if len(shape) > 1 else 1
    return ("u",) if size == 1 else tuple(f"u{i}" for i in range(size))


class LinearModel(Model):
    """∂t u_k = generator(k) u_k + noise, with Cov(x, y) = Σ_k spectrum(k) exp(ik·(x − y)) / volume at t = 0.

    Each function takes one array of wavenumbers per dimension and returns that shape, followed by
    (C, C) if there are several components. The functions are called from several threads at once.

    Parameters
    ----------
    generator, spectrum : callable
        The dynamics, with ∂x written as 1j * k, and the prior.
    forcing : callable, optional
        The spectrum of the noise, which is white in time.
    stencil : callable, optional
        stencil(spacings, *k), the generator under finite differences.
    components : sequence of str, optional
        Their names; by default u, or u0, u1 and so on.
    parities : sequence, optional
        For each component, the sign of its mirror image in a wall: "even" or 1, "odd" or -1, or a tuple
        with one of those per axis. A velocity is odd along its own axis. By default all are even.

    Examples
    --------
    >>> heat = ifd.LinearModel(lambda k: -0.1 * k**2, ifd.priors.Matern())
    >>> ifd.IFD(heat, ifd.Grid(8, boundary="wall")).forecast(np.ones((1, 8)), 5.0).round(12)
    array([[1., 1., 1., 1., 1., 1., 1., 1.]])
    """

    _functions: dict[str, Symbol]
    _arguments: dict[str, Any]
    _dimensions: tuple[int, ...]

    def __init__(
        self,
        generator: Symbol,
        spectrum: Symbol,
        *,
        forcing: Symbol | None = None,
        stencil: Symbol | None = None,
        components: Sequence[str] | None = None,
        parities: Sequence[Any] | None = None,
    ) -> None:
        optional = {name: f for name, f in (("forcing", forcing), ("stencil", stencil)) if f is not None}
        functions = {"generator": generator, "spectrum": spectrum, **optional}
        for name, function in functions.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function of the wavenumbers, got {function!r}")
        accepted = (_dimensions_of(function, int(name == "stencil")) for name, function in functions.items())
        dimensions = tuple(sorted(set.intersection(*accepted)))
        if not dimensions:
            raise TypeError(
                f"{', '.join(functions)} must all take one array per dimension, for 1 to 3 dimensions"
            )
        set_fields(self, _functions=functions, _dimensions=dimensions)
        set_fields(self, components=name_components(components, generator, dimensions))
        set_fields(self, _arguments={**functions, "components": self.components})
        if parities is not None:
            self._arguments["parities"] = _checked_parities(parities, len(self.components))

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearModel) and (type(self), self._arguments) == (
            type(other),
            other.parameters,
        )

    def __hash__(self) -> int:
        return hash((type(self), self.components))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # the standard pickle refuses lambdas

        return _rebuild, (type(self), cloudpickle.dumps(self._arguments))

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._arguments)

    def _evaluate(self, name: str, k: Sequence[ArrayLike], *leading: Any) -> np.ndarray:
        if len(k) not in self._dimensions:
            wanted = " or ".join(map(str, self._dimensions))
            raise ValueError(f"the model is defined in {wanted} dimension(s), but is used in {len(k)}")
        arrays = np.broadcast_arrays(*(np.asarray(q, float) for q in k))
        flat, size = [q.flatten() for q in arrays], len(self.components)
        with np.errstate(all="ignore"):  # reported below, with the wavenumber
            values = np.asarray(self._functions[name](*leading, *flat))
        if values.dtype.kind not in "fiubc":
            raise TypeError(f"{name} must return numbers, got {values.dtype}")
        blocks = (len(flat[0]), size, size)
        if size == 1 and values.shape in ((), blocks[:1]):
            values = values[..., None, None]
        if values.shape not in (blocks, blocks[1:]):
            expected = blocks[:1] if size == 1 else blocks
            raise ValueError(
                f"{name} must return shape {expected} for {blocks[0]} wavenumbers and {size} component(s), "
                f"got {values.shape}" + "; put the two matrix axes last" * (values.shape == blocks[::-1])
            )
        values = np.broadcast_to(
            values.astype(complex if values.dtype.kind == "c" else float, copy=False), blocks
        )
        values = values.copy()
        if not is_finite(values.view(float)):
            first = int(np.argmin(np.isfinite(values).all(axis=(1, 2))))
            kind = "NaN" if np.isnan(values[first]).any() else "infinity"
            raise ValueError(
                f"{name} returned {kind} {place(flat, first)}; it must be finite for every wavenumber"
            )
        if name in ("spectrum", "forcing") and diagonal(values).min(initial=0.0) < 0:
            check_covariance(values, lambda i: f"{name} {place(flat, i)}")
        return values.reshape(*arrays[0].shape, size, size)

    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        return self._evaluate("generator", k)

    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        return self._evaluate("spectrum", k)

    def forcing_at(self, *k: ArrayLike) -> np.ndarray | None:
        return self._evaluate("forcing", k) if "forcing" in self._functions else None

    @property
    def has_stencil(self) -> bool:
        return "stencil" in self._functions

    def stencil_at(self, spacings: tuple[float, ...], *k: ArrayLike) -> np.ndarray:
        if not self.has_stencil:
            raise ValueError("this model has no finite-difference stencil; give LinearModel a `stencil`")
        return self._evaluate("stencil", k, spacings)

    def parities_in(self, ndim: int) -> np.ndarray:
        stated = self._arguments.get("parities", (1,) * len(self.components))
        return np.array([for_each_axis(entry, ndim, "a component's parity", "sign") for entry in stated])

    def falloffs_in(self, ndim: int) -> tuple[Falloff, ...] | None:
        return falloffs_of(self._arguments["spectrum"], len(self.components), ndim)

    def is_stationary_on(self, grid: Grid) -> bool:
        def look() -> bool:
            k = _symmetries.probe_wavenumbers(periodic_box(grid))
            return _symmetries.is_balanced(self.generator_at(*k), self.spectrum_at(*k))

        return "forcing" not in self._functions and recall(self, ("stationary", grid), look)

    def check_on(self, grid: Grid) -> None:
        recall(self, ("checked", grid), lambda: self._check_symmetries(grid))

    def _check_symmetries(self, grid: Grid) -> None:
        k = _symmetries.probe_wavenumbers(periodic_box(grid))
        for name in self._functions:
            function = getattr(self, f"{name}_at")
            if name == "stencil":
                function = functools.partial(function, grid.spacings)
            if name in ("spectrum", "forcing"):
                check_covariance(function(*k), lambda i, name=name: f"{name} {place(k, i)}")  # type: ignore[misc]
            _symmetries.check_real(name, function, k)
            if not grid.is_periodic:
                _symmetries.check_reflections(name, function, k, images_of(self, grid))
