"""Step 1, field dynamics: the equation of motion, linear or linearised."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import positive, real
from .._runtime.cache import recall
from ._checks import finite_copy, frozen
from ._gaussian import Gaussian, unwrap, wrap
from ._roots import Covariance
from ._transition import Transition, constant_transition, varying_offset, varying_transition


def _square_matrix(value: ArrayLike, name: str, size: int | None = None) -> np.ndarray:
    matrix = finite_copy(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if size is not None and len(matrix) != size:
        raise ValueError(f"{name} must have shape ({size}, {size}) to fit the field, got {matrix.shape}")
    return matrix


def _field_vector(value: ArrayLike, name: str, size: int) -> np.ndarray:
    vector = finite_copy(value, name)
    if vector.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or have shape ({size},), got {vector.shape}")
    return np.broadcast_to(vector, (size,))


class _Evolution:
    """What linear and nonlinear dynamics share: white forcing, and a transition for each step."""

    def __init__(self, forcing: ArrayLike | None) -> None:
        self._given_forcing = None if forcing is None else finite_copy(forcing, "forcing")
        self._forcing_by_size: dict[int, np.ndarray | None] = {}
        if self._given_forcing is not None and self._given_forcing.ndim:
            self._forcing(len(self._given_forcing))

    def _forcing(self, size: int, dt: float = 0.0) -> np.ndarray | None:
        if self._given_forcing is None:
            return None
        if size not in self._forcing_by_size:
            matrix = Covariance.parse(self._given_forcing, size, "forcing").matrix()
            self._forcing_by_size[size] = matrix if matrix.any() else None
        if dt < 0 and self._forcing_by_size[size] is not None:
            raise ValueError(f"random forcing cannot run backward: dt must not be negative, got {dt}")
        return self._forcing_by_size[size]

    def _transition(self, mean: np.ndarray, time: float, dt: float) -> Transition:
        raise NotImplementedError

    def evolve(self, gaussian: Gaussian, dt: float, *, time: float = 0.0) -> Gaussian:
        """m* = T m + s, D* = T D Tᵀ + Cov(η): a Gaussian carried from `time` to `time + dt`.

        Parameters
        ----------
        gaussian : Gaussian
            What is known of the n unknowns at the start.
        dt : float
            The length of the step.
        time : float
            When it starts, which matters only if the dynamics depends on time.

        Returns
        -------
        Gaussian

        Examples
        --------
        >>> random_walk = ifd.dense.Dynamics([[0.0]], forcing=1.0)
        >>> random_walk.evolve(ifd.dense.Gaussian([0.0], 0.0), 4.0).std.round(12)
        array([2.])
        """
        start = unwrap(gaussian)
        return wrap(self._transition(start.mean, real(time, "time"), real(dt, "dt")).apply(start))


class Dynamics(_Evolution):
    """∂t φ = c + L φ + ξ, with white forcing ⟨ξ(t) ξ(t')ᵀ⟩ = Ξ δ(t − t').

    Parameters
    ----------
    generator : array_like, shape (n, n), or callable
        L, or a function of time that returns it.
    source : float, array_like of shape (n,), or callable, optional
        c, or a function of time that returns it.
    forcing : float or array_like, shape (n,) or (n, n), optional
        Ξ, the covariance of the white forcing: a number, a diagonal or a matrix.
    tolerance : float
        The relative error of a substep, if L or c depends on time. Constant dynamics are integrated
        exactly for any dt, and their exponential is reused for equal steps.

    Examples
    --------
    >>> relaxing = ifd.dense.Dynamics([[-1.0]], source=3.0)
    >>> relaxing.evolve(ifd.dense.Gaussian([0.0], 1.0), 50.0).mean.round(12)
    array([3.])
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
        self._source = source if source is None or callable(source) else finite_copy(source, "source")
        if not callable(self._generator):
            self._forcing(len(self._generator))
            if self._source is not None and not callable(self._source):
                _field_vector(self._source, "source", len(self._generator))

    @property
    def generator(self) -> np.ndarray | Callable[[float], ArrayLike]:
        """L, of shape (n, n), or the function of time that gives it."""
        return self._generator

    @property
    def source(self) -> np.ndarray | Callable[[float], ArrayLike] | None:
        """c as it was given, or None."""
        return self._source

    @property
    def forcing(self) -> np.ndarray | None:
        """Ξ as it was given, or None."""
        return self._given_forcing

    def __repr__(self) -> str:
        parts = {"generator": self.generator, "source": self.source, "forcing": self.forcing}
        described = (
            f"{name}={'<function of time>' if callable(part) else f'<shape {part.shape}>'}"
            for name, part in parts.items()
            if part is not None
        )
        return f"Dynamics({', '.join(described)})"

    def propagator(self, dt: float, *, time: float = 0.0) -> np.ndarray:
        """The matrix T that carries a field from `time` to `time + dt`. It omits c and ξ.

        Parameters
        ----------
        dt : float
            The length of the step.
        time : float
            When it starts, which matters only if the dynamics depends on time.

        Returns
        -------
        ndarray, shape (n, n)

        Examples
        --------
        >>> ifd.dense.Dynamics([[-1.0]]).propagator(np.log(2)).round(12)
        array([[0.5]])
        """
        time, dt = real(time, "time"), real(dt, "dt")
        if callable(self._generator):
            generator = partial(self._generator_at, size=len(self._generator_at(time)))
            varying = varying_transition(generator, None, time, dt, self._tolerance)
            if not np.isfinite(varying.propagator).all():
                raise ValueError(f"the propagator grows beyond float64 over dt = {dt:g}")
            return varying.propagator
        if dt < 0 and self.forcing is not None:
            return constant_transition(self._generator, None, None, dt).propagator
        return self._exact_transition(self._generator, dt).propagator

    def _generator_at(self, time: float, size: int | None = None) -> np.ndarray:
        given = self._generator
        return _square_matrix(given(time), "generator(t)", size) if callable(given) else given

    def _exact_transition(self, generator: np.ndarray, dt: float) -> Transition:
        def build() -> Transition:
            size, source = len(generator), self._source
            constant = None if source is None or callable(source) else _field_vector(source, "source", size)
            transition = constant_transition(generator, constant, self._forcing(size, dt), dt)
            frozen(transition.propagator)
            return transition

        # Steps that are equal on paper differ in their last bits, so several exponentials are kept.
        return recall(self, dt, build)

    def _transition(self, mean: np.ndarray, time: float, dt: float) -> Transition:
        size, source = mean.shape[-1], self._source
        generator = partial(self._generator_at, size=size)
        if callable(self._generator):
            transition = varying_transition(generator, self._forcing(size, dt), time, dt, self._tolerance)
        elif len(self._generator) != size:
            raise ValueError(f"the dynamics has {len(self._generator)} unknowns, but the field has {size}")
        else:
            transition = self._exact_transition(self._generator, dt)
        if source is None or not (callable(source) or callable(self._generator)):
            return transition

        def source_at(t: float) -> np.ndarray:
            return _field_vector(source(t) if callable(source) else source, "source", size)

        return transition._replace(offset=varying_offset(generator, source_at, time, dt, self._tolerance))


class NonlinearDynamics(_Evolution):
    """∂t χ = F(χ) + ξ, linearised in each step about the current mean m: F(m) + F'(m) (χ − m).

    The mean is second-order accurate in dt and the covariance first-order. The spread of the field does
    not act back on its mean.

    Parameters
    ----------
    function : callable
        F, from a field (n,) to its rate of change (n,).
    jacobian : callable
        F', from a field (n,) to the matrix ∂F_i/∂χ_j, (n, n).
    forcing : float or array_like, shape (n,) or (n, n), optional
        Ξ, the covariance of the white forcing: a number, a diagonal or a matrix.

    Examples
    --------
    >>> decay = ifd.dense.NonlinearDynamics(lambda u: -(u**2), lambda u: np.diag(-2 * u))
    >>> decay.evolve(ifd.dense.Gaussian([1.0], 0.01), 0.1).mean.round(3)
    array([0.909])
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], ArrayLike],
        jacobian: Callable[[np.ndarray], ArrayLike],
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

    def _tangent(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if field.ndim != 1:
            raise ValueError(
                f"nonlinear dynamics takes one field of shape (unknowns,), got {field.shape}: each member "
                "of a batch would need a covariance of its own, so step them one at a time"
            )
        generator = _square_matrix(self._jacobian(field.copy()), "jacobian(field)", len(field))
        rate = _field_vector(self._function(field.copy()), "function(field)", len(field))
        return generator, rate - generator @ field

    def linearize(self, field: ArrayLike) -> Dynamics:
        """L = F'(m), c = F(m) − L m: the linear dynamics that touches this one at a field.

        Parameters
        ----------
        field : array_like, shape (n,)
            m.

        Returns
        -------
        Dynamics

        Examples
        --------
        >>> decay = ifd.dense.NonlinearDynamics(lambda u: -(u**2), lambda u: np.diag(-2 * u))
        >>> decay.linearize([3.0]).generator
        array([[-6.]])
        """
        return Dynamics(*self._tangent(finite_copy(field, "field")), self._given_forcing)

    def _transition(self, mean: np.ndarray, time: float, dt: float) -> Transition:
        return constant_transition(*self._tangent(mean), self._forcing(len(mean), dt), dt)


def transition_of(dynamics: _Evolution, mean: np.ndarray, time: float, dt: float) -> Transition:
    """The map from `time` to `time + dt`. Nonlinear dynamics is linearised about `mean`."""
    return dynamics._transition(mean, time, dt)  # noqa: SLF001
