"""A model from its generator and its prior's spectrum."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._covariance.truncated import TruncatedSums
from .._dynamics.flows import Flow, MatrixFlow
from .._engine import fourier
from .._engine.blocks import UNDERFLOW, check_covariance, diagonal
from .._engine.fourier import Axes
from .._engine.sampling import MOST_TAGS
from .._inputs.arrays import is_finite
from ..grid import Grid
from .base import AliasSums, Model

Symbol = Callable[..., ArrayLike]
_MOST_CHECKED = 4096  # of a grid's modes; as many aliases again


def _accepts(function: Symbol, arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def _at(k: Axes, i: int) -> str:
    return f"at k = {', '.join(f'{q[i]:g}' for q in k)}"


def _rebuild(kind: type, arguments: bytes) -> "LinearModel":
    import cloudpickle

    return kind(**cloudpickle.loads(arguments))


class LinearModel(Model):
    """∂t u_k = generator(k) u_k + noise, with Cov(x, y) = Σ_k spectrum(k) exp(ik·(x − y)) / volume at t = 0.

    Each function takes one array of wavenumbers per dimension and returns that shape, followed by
    (C, C) if there are several components. `forcing` is the spectrum of the noise, which is white in
    time. `stencil(spacings, *k)` is the generator under finite differences. The functions are called
    from several threads at once.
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
    ) -> None:
        optional = {name: f for name, f in (("forcing", forcing), ("stencil", stencil)) if f is not None}
        functions = {"generator": generator, "spectrum": spectrum, **optional}
        for name, function in functions.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function of the wavenumbers, got {function!r}")
        dimensions = tuple(
            d for d in (1, 2, 3) if all(_accepts(f, d + (name == "stencil")) for name, f in functions.items())
        )
        if not dimensions:
            raise TypeError(
                f"{', '.join(functions)} must all take one array per dimension, for 1 to 3 dimensions"
            )
        self._set(_functions=functions, _dimensions=dimensions)
        self._set(components=self._name_components(components))
        self._set(_arguments={**functions, "components": self.components})

    def _name_components(self, names: Sequence[str] | None) -> tuple[str, ...]:
        if names is not None:
            if isinstance(names, str) or not all(isinstance(name, str) for name in names):
                raise TypeError(f"components must be a sequence of names, got {names!r}")
            if not 0 < len(set(names)) == len(names) <= MOST_TAGS:
                raise ValueError(f"components must be 1 to {MOST_TAGS} different names, got {names!r}")
            return tuple(names)
        for ndim in self._dimensions:
            try:
                shape = np.shape(self._functions["generator"](*np.ones((ndim, 1))))
                break
            except (IndexError, TypeError, ValueError):  # `*k` can hide the dimension that it needs
                if ndim == self._dimensions[-1]:
                    raise
        size = max(shape[-2:]) if len(shape) > 1 else 1
        return ("u",) if size == 1 else tuple(f"u{i}" for i in range(size))

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearModel) and (type(self), self._arguments) == (
            type(other),
            other._arguments,
        )

    def __hash__(self) -> int:
        return hash((type(self), self.components))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # the standard pickle refuses lambdas

        return _rebuild, (type(self), cloudpickle.dumps(self._arguments))

    def _settings(self) -> dict[str, Any]:
        return self._arguments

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
                f"{name} returned {kind} {_at(flat, first)}; it must be finite for every wavenumber"
            )
        if name in ("spectrum", "forcing") and diagonal(values).min(initial=0.0) < 0:
            check_covariance(values, lambda i: f"{name} {_at(flat, i)}")
        return values.reshape(*arrays[0].shape, size, size)

    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        return self._evaluate("generator", k)

    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        return self._evaluate("spectrum", k)

    def forcing_at(self, *k: ArrayLike) -> np.ndarray | None:
        return self._evaluate("forcing", k) if "forcing" in self._functions else None

    def _check_grid(self, grid: Grid) -> None:
        self._recall(("checked", grid), lambda: self._check_symmetries(grid))

    def _check_symmetries(self, grid: Grid) -> None:
        own = np.array(fourier.indices(grid))
        count = own.shape[1]
        own = own[
            :, np.union1d(np.arange(min(count, 64)), np.arange(0, count, -(-count // _MOST_CHECKED) | 1))
        ]
        steps = (np.arange(own.size).reshape(own.shape) % 7 - 3) ** 3
        k = fourier.wavenumbers(grid, list(np.c_[own, own + steps * np.array(grid.shape)[:, None]]))
        for name in self._functions:
            leading = (grid.spacings,) if name == "stencil" else ()
            values, mirrored = (
                self._evaluate(name, k, *leading),
                self._evaluate(name, [-q for q in k], *leading),
            )
            if name in ("spectrum", "forcing"):
                check_covariance(values, lambda i, name=name: f"{name} {_at(k, i)}")  # type: ignore[misc]
            gap = np.abs(values - mirrored.conj()).max(axis=(1, 2))
            faulty = gap > 1e-10 * np.abs(values).max(axis=(1, 2)) + UNDERFLOW
            if faulty.any():
                raise ValueError(
                    f"{name} would make the field complex: {name}(−k) must be the conjugate of {name}(k), "
                    f"but is not {_at(k, int(np.argmax(faulty)))}; write ∂x as 1j * k, and a complex field "
                    "as two real components"
                )

    @property
    def _has_stencil(self) -> bool:
        return "stencil" in self._functions

    def _flow(self, k: Axes, spacings: tuple[float, ...] | None = None) -> Flow:
        generator = self._evaluate("stencil", k, spacings) if spacings else self.generator_at(*k)
        return MatrixFlow(generator, self.forcing_at(*k))

    def _alias_sums(self, grid: Grid, response: str, tolerance: float | None) -> AliasSums:
        return TruncatedSums(self, grid, response, tolerance)
