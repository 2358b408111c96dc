"""Step 1, field dynamics: the equation of motion, linear or linearised."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import positive, real
from ._checks import Array, frozen, real_array, require_type
from ._gaussian import Gaussian
from ._roots import Covariance
from ._transition import Transition, constant_transition, varying_offset, varying_transition

# Steps that are equal on paper differ in their last bits, so several exponentials are kept.
_CACHED_STEPS = 16
_CACHED_BYTES = 2**28


def _square_matrix(value: ArrayLike, name: str, size: int | None = None) -> Array:
    matrix = real_array(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if size is not None and len(matrix) != size:
        raise ValueError(f"{name} must have shape ({size}, {size}) to fit the field, got {matrix.shape}")
    return matrix


def _field_vector(value: ArrayLike, name: str, size: int) -> Array:
    vector = real_array(value, name)
    if vector.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or have shape ({size},), got {vector.shape}")
    return np.broadcast_to(vector, (size,))


class _Evolution:
    """What linear and nonlinear dynamics share: white forcing, and a transition for each step."""

    def __init__(self, forcing: ArrayLike | None) -> None:
        self._given_forcing = None if forcing is None else real_array(forcing, "forcing")
        self._forcing_by_size: dict[int, Array | None] = {}
        if self._given_forcing is not None and self._given_forcing.ndim:
            self._forcing(len(self._given_forcing))

    def _forcing(self, size: int, dt: float = 0.0) -> Array | None:
        if self._given_forcing is None:
            return None
        if size not in self._forcing_by_size:
            matrix = Covariance.parse(self._given_forcing, size, "forcing").matrix()
            self._forcing_by_size[size] = matrix if matrix.any() else None
        if dt < 0 and self._forcing_by_size[size] is not None:
            raise ValueError(f"random forcing cannot run backward: dt must not be negative, got {dt}")
        return self._forcing_by_size[size]

    def _transition(self, field: Gaussian, time: float, dt: float) -> Transition:
        raise NotImplementedError

    def evolve(self, gaussian: Gaussian, dt: float, *, time: float = 0.0) -> Gaussian:
        """m* = T m + s, D* = T D Tᵀ + Cov(η): the Gaussian carried from `time` to `time + dt`."""
        require_type(gaussian, "gaussian", Gaussian)
        return self._transition(gaussian, real(time, "time"), real(dt, "dt")).apply(gaussian)


class Dynamics(_Evolution):
    """∂t φ = c + L φ + ξ, with white forcing ⟨ξ(t) ξ(t')ᵀ⟩ = Ξ δ(t − t').

    generator: L, a matrix (n, n), or a function of time that returns one.
    source: c, a number or a vector (n,), or a function of time that returns one.
    forcing: Ξ, a number, a diagonal (n,) or a matrix (n, n).
    tolerance: the relative error of a substep, if L or c depends on time. Constant dynamics are
        integrated exactly for any dt, and their exponential is reused for equal steps.
    """

    def __init__(
        self,
        generator: ArrayLike | Callable[[float], ArrayLike],
        source: ArrayLike | Callable[[float], ArrayLike] | None = None,
        forcing: ArrayLike | None = None,
        *,
        tolerance: float = 1e-9,
    ) -> None:
        super().__init__(forcing)
        self._tolerance = positive(tolerance, "tolerance")
        self._generator = generator if callable(generator) else _square_matrix(generator, "generator")
        self._source = source if source is None or callable(source) else real_array(source, "source")
        self._exact: dict[float, Transition] = {}
        if not callable(self._generator):
            self._forcing(len(self._generator))
            if self._source is not None and not callable(self._source):
                _field_vector(self._source, "source", len(self._generator))

    @property
    def generator(self) -> Array | Callable[[float], ArrayLike]:
        return self._generator

    @property
    def source(self) -> Array | Callable[[float], ArrayLike] | None:
        return self._source

    @property
    def forcing(self) -> Array | None:
        return self._given_forcing

    def __repr__(self) -> str:
        parts = {"generator": self.generator, "source": self.source, "forcing": self.forcing}
        described = (
            f"{name}={'<function of time>' if callable(part) else f'<shape {part.shape}>'}"
            for name, part in parts.items()
            if part is not None
        )
        return f"Dynamics({', '.join(described)})"

    def propagator(self, dt: float, *, time: float = 0.0) -> Array:
        """T, of shape (n, n), which carries a field from `time` to `time + dt`. It omits c and ξ."""
        time, dt = real(time, "time"), real(dt, "dt")
        if callable(self._generator):
            size = len(_square_matrix(self._generator(time), "generator(t)"))
            varying = varying_transition(self._generator_of_time(size), None, time, dt, self._tolerance)
            if not np.isfinite(varying.propagator).all():
                raise ValueError(f"the propagator grows beyond float64 over dt = {dt:g}")
            return varying.propagator
        if dt < 0 and self.forcing is not None:
            return constant_transition(self._generator, None, None, dt).propagator
        return self._exact_transition(self._generator, dt).propagator

    def _generator_of_time(self, size: int) -> Callable[[float], Array]:
        generator = self._generator
        if callable(generator):
            return lambda t: _square_matrix(generator(t), "generator(t)", size)
        return lambda _: generator

    def _exact_transition(self, generator: Array, dt: float) -> Transition:
        transition = self._exact.get(dt)
        if transition is None:
            size, source = len(generator), self._source
            constant = None if source is None or callable(source) else _field_vector(source, "source", size)
            transition = constant_transition(generator, constant, self._forcing(size, dt), dt)
            frozen(transition.propagator)
            room = min(_CACHED_STEPS, _CACHED_BYTES // (2 * generator.nbytes))
            kept = list(self._exact.items())
            # Replaced whole, so that another thread never sees it half changed.
            self._exact = dict([*kept[max(len(kept) - room, 0) :], (dt, transition)])
        return transition

    def _transition(self, field: Gaussian, time: float, dt: float) -> Transition:
        size, source = field.size, self._source
        generator = self._generator_of_time(size)
        if callable(self._generator):
            transition = varying_transition(generator, self._forcing(size, dt), time, dt, self._tolerance)
        elif len(self._generator) != size:
            raise ValueError(f"the dynamics has {len(self._generator)} unknowns, but the field has {size}")
        else:
            transition = self._exact_transition(self._generator, dt)
        if source is None or not (callable(source) or callable(self._generator)):
            return transition

        def source_at(t: float) -> Array:
            return _field_vector(source(t) if callable(source) else source, "source", size)

        return transition._replace(offset=varying_offset(generator, source_at, time, dt, self._tolerance))


class NonlinearDynamics(_Evolution):
    """∂t χ = F(χ) + ξ, linearised in each step about the current mean m: F(m) + F'(m) (χ − m).

    function: F, from a field (n,) to its rate of change (n,).
    jacobian: F', from a field (n,) to the matrix ∂F_i/∂χ_j, (n, n).
    forcing: as in `Dynamics`.

    The mean is second-order accurate in dt and the covariance first-order. The spread of the field
    does not act back on its mean.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], ArrayLike],
        *,
        forcing: ArrayLike | None = None,
    ) -> None:
        for name, given in (("function", function), ("jacobian", jacobian)):
            if not callable(given):
                raise TypeError(f"{name} must be a function of the field, got {type(given).__name__}")
        super().__init__(forcing)
        self._function, self._jacobian = function, jacobian

    def __repr__(self) -> str:
        return f"NonlinearDynamics({self._function!r}, {self._jacobian!r})"

    def _tangent(self, field: Array) -> tuple[Array, Array]:
        if field.ndim != 1:
            raise ValueError(
                f"nonlinear dynamics takes one field of shape (unknowns,), got {field.shape}: each member "
                "of a batch would need a covariance of its own, so step them one at a time"
            )
        generator = _square_matrix(self._jacobian(field.copy()), "jacobian(field)", len(field))
        rate = _field_vector(self._function(field.copy()), "function(field)", len(field))
        return generator, rate - generator @ field

    def linearize(self, field: ArrayLike) -> Dynamics:
        """L = F'(m), c = F(m) − L m: the linear dynamics that touches this one at the field m, (n,)."""
        return Dynamics(*self._tangent(real_array(field, "field")), self._given_forcing)

    def _transition(self, field: Gaussian, time: float, dt: float) -> Transition:
        return constant_transition(*self._tangent(field.mean), self._forcing(field.size, dt), dt)
