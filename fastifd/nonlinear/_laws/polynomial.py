"""Scalar laws whose flux is a polynomial, plus derivatives."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Sequence
from dataclasses import MISSING, field
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._runtime.cache import cached
from ..._runtime.immutable import set_fields
from ..._runtime.warning import warn
from ...grid import Grid
from .base import Law
from .hook_types import Values
from .parameters import is_plain, is_vetted, set_up_subclass, stated
from .spelling import names_read
from .variations import are_equal, checked_number
from .varying import Varying, given_in

_MOST_FLUX_TERMS, _MOST_LINEAR_TERMS = 5, 3
# The first three derivatives at a face to second order, from the three nearest differences of cells.
PLAIN_DERIVATIVES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])
LARGEST_FIELD = 1e100
_GROWTH = 100.0  # no sound run exceeds by this much what its data, source and instability can explain
_TINY = 1e-300


class _Polynomial(tuple[float, ...]):
    """A flux's coefficients. Called as `Law.flux` is, it gives the flux less its constant."""

    def __call__(self, u: Values, axis: int) -> Values:
        total: Any = 0
        for coefficient in reversed(self[1:]):
            total = (total + coefficient) * u[0]
        return [total]


def _coefficients(values: Any, name: str, most: int, limit: str) -> tuple[float, ...]:
    if not isinstance(values, tuple | list | np.ndarray | Varying) or getattr(values, "ndim", 1) != 1:
        raise TypeError(f"{name} must be a sequence of coefficients, such as (0, 0, 0.5), got {values!r}")
    numbers = [checked_number(value, f"{name}[{index}]") for index, value in enumerate(values)]
    while numbers and not isinstance(numbers[-1], Varying) and numbers[-1] == 0:
        numbers.pop()
    if len(numbers) > most:
        raise ValueError(f"{name} goes up to {limit}, which is {most} coefficients, got {len(numbers)}")
    return tuple(numbers)


class ConservationLaw(Law, vetted=True):
    """The equation ∂t u + ∂x (Σ flux[p] uᵖ + Σ linear[j] ∂x^(j+1) u) = source.

    In two and three dimensions, each axis has this flux, and `linear` goes up to a viscosity. A subclass may
    add a `source` or a `diffusivity`, as any `Law`. Laws that add nothing are equal by their coefficients.

    Parameters
    ----------
    flux : sequence of float
        The coefficients of 1, u, u², u³ and u⁴, or the first few. Any may be a `Series` or an `Each`.
    linear : sequence of float
        The coefficients of u's first three derivatives in the flux. A viscosity ν is `(-ν,)`.

    Attributes
    ----------
    flux, linear : tuple of float
        As given, less any zeros at the end.
    components : tuple of str
        The names along a state's axis of components: `("u",)`.

    Examples
    --------
    >>> law = ifd.nonlinear.ConservationLaw(flux=(0, 0, 0.5), linear=(-0.04,))
    >>> law == ifd.nonlinear.Burgers(viscosity=0.04)
    True
    """

    flux: _Polynomial = field()
    linear: tuple[float, ...] = field()
    components = ("u",)

    def __init_subclass__(cls, vetted: bool = False) -> None:
        if inspect.isroutine(stated(_added_classes(cls), "flux")):
            raise TypeError(
                f"{cls.__name__}.flux cannot be a method, as the flux of a ConservationLaw is its "
                "coefficients; give those to the constructor, or subclass nonlinear.Law"
            )
        set_up_subclass(cls, vetted, is_dataclass=False)

    def _is_frozen(self, name: str) -> bool:
        return super()._is_frozen(name) and (type(self) is ConservationLaw or name in ("flux", "linear"))

    def __init__(self, flux: Sequence[Any], linear: Sequence[Any] = ()) -> None:
        set_fields(
            self,
            flux=_Polynomial(_coefficients(flux, "flux", _MOST_FLUX_TERMS, "degree 4")),
            linear=_coefficients(linear, "linear", _MOST_LINEAR_TERMS, "the third derivative"),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ConservationLaw) or not (
            are_equal(self.flux, other.flux) and are_equal(self.linear, other.linear)
        ):
            return False
        return super().__eq__(other) or not (added_terms(self) or added_terms(other))

    def __hash__(self) -> int:
        return hash(Varying if has_varying_terms(self) else (self.flux, self.linear))

    @property
    def dimensions(self) -> tuple[int, ...]:  # type: ignore[override]
        """The numbers of axes that the law takes."""
        return (1,) if self.linear[1:] else (1, 2, 3)

    def parities(self, axis: int, ndim: int) -> tuple[int]:
        """Where the equation allows it, as in Burgers', u is a velocity and changes sign in a mirror.

        Parameters
        ----------
        axis, ndim : int
        """
        is_velocity = (
            ndim == 1 and is_nonlinear(self) and not any(map(np.any, (*self.flux[1::2], *self.linear[1:2])))
        )
        return (-1 if is_velocity else 1,)

    def face_mean(self, left: Values, right: Values) -> Values:
        """The middle. Its wave may stand in for `face_flux`, which is Godunov's.

        Parameters
        ----------
        left, right
            As for any law.
        """
        return super().face_mean(left, right)

    def face_flux(self, left: Values, right: Values, axis: int) -> Values:
        """Godunov's: the least f(u) between the two sides if left < right, and else the largest.

        Parameters
        ----------
        left, right, axis
            As for any law.
        """
        if given_in(self.flux):  # its turning points are then sought between the sides, as for any law
            return None
        turning_points = flux_polynomial(self).deriv().roots().real
        if len(self.flux) == 3:  # on each side of a parabola's vertex, only the upwind state counts
            inward, outward = (np.maximum, np.minimum) if self.flux[2] > 0 else (np.minimum, np.maximum)
            sides = inward(left[0], turning_points[0]), outward(right[0], turning_points[0])
            return [inward(*(self.flux([u], axis)[0] for u in sides))]
        low, high = np.minimum(left[0], right[0]), np.maximum(left[0], right[0])
        # A point at which the slope is not zero does no harm among the turning points.
        inner = [np.clip(point, low, high) for point in turning_points]
        fluxes = [self.flux([u], axis)[0] for u in (left[0], right[0], *inner)]
        least, largest = functools.reduce(np.minimum, fluxes), functools.reduce(np.maximum, fluxes)
        return [np.where(left[0] < right[0], least, largest)]


ConservationLaw.__abstractmethods__ = frozenset()  # each instance has its own flux


def _added_classes(cls: type) -> list[type]:
    """A subclass and its bases, less those of ConservationLaw."""
    return [owner for owner in cls.__mro__ if owner not in ConservationLaw.__mro__]


def _added_names(law: ConservationLaw) -> set[str]:
    return set(vars(law)).union(*map(vars, _added_classes(type(law))))


def has_own_diffusivity(law: ConservationLaw) -> bool:
    """A subclass that handles a number of that name, and has linear terms, is taken to make them from it."""
    if callable(law.diffusivity):
        return "diffusivity" in _added_names(law)
    is_idle = law.diffusivity is None or not np.any(law.diffusivity)
    return not is_idle and not (law.linear and "diffusivity" in names_read(_added_classes(type(law))))


def added_terms(law: ConservationLaw) -> list[str]:
    """The hooks by which a subclass makes its equation more than its coefficients."""
    added = _added_names(law)
    hooks = [hook for hook in ("source", "background", "face_force") if hook in added]
    methods = [hook for hook in hooks if callable(getattr(law, hook))]
    return methods + ["diffusivity"] * has_own_diffusivity(law)


def check_coefficients(law: ConservationLaw) -> None:
    """Refuse a subclass that says other coefficients than its constructor has stored."""
    if is_vetted(type(law)):
        return
    name, owners = type(law).__name__, _added_classes(type(law))
    advice = "pass it to the constructor of ConservationLaw"
    if not isinstance(law.flux, _Polynomial):
        raise TypeError(f"{name}.flux was not set by super().__init__; {advice}")
    if law.linear != _coefficients(law.linear, "linear", _MOST_LINEAR_TERMS, "the third derivative"):
        raise TypeError(f"{name}.linear was not set by super().__init__; {advice}")
    for part in {"flux", "linear"} - inspect.signature(type(law)).parameters.keys():
        said, used = stated(owners, part), getattr(law, part)
        if said is not MISSING and not (is_plain(said) and np.array_equal(np.trim_zeros(said, "b"), used)):
            raise TypeError(f"{name} sets {part} = {said!r}, but its constructor made it {used}; {advice}")
    viscosity = -law.linear[0] if law.linear else 0.0
    if isinstance(law, Burgers) and law.viscosity != viscosity:
        raise TypeError(
            f"{name} sets viscosity = {law.viscosity!r}, but its constructor made it {viscosity}; pass it to "
            "the constructor of Burgers"
        )
    number = None if callable(law.diffusivity) else law.diffusivity
    if number is not None and np.any(number) and np.any(number != viscosity) and not has_own_diffusivity(law):
        warn(
            f"{name}.diffusivity = {number!r} is taken to be part of linear = {law.linear} already; to add "
            "it to those terms, define a method diffusivity(u), and else give the number another name"
        )


def has_varying_terms(law: ConservationLaw) -> bool:
    return bool(given_in((law.flux, law.linear)))


def is_nonlinear(law: ConservationLaw) -> bool:
    return len(law.flux) > 2


def is_ill_posed(law: ConservationLaw) -> bool:
    first, _, third = (*law.linear, 0, 0, 0)[:3]
    return bool(np.any((third < 0) | ((third == 0) & (first > 0))))


def flux_polynomial(law: ConservationLaw) -> np.polynomial.Polynomial:
    """The flux less its constant, which moves nothing."""
    return np.polynomial.Polynomial((0.0, *law.flux[1:]))


def kernel_degree(law: ConservationLaw) -> int:
    """The highest power that the kernels evaluate. They come in two sizes."""
    return 2 if len(law.flux) < 3 or (len(law.flux) == 3 and isinstance(law.flux[2], float)) else 4


def _taylor_term(law: ConservationLaw, power: int, u: np.ndarray) -> np.ndarray:
    """f⁽ᵖ⁾(u) / p!"""
    total = np.zeros(np.shape(u))
    for degree in reversed(range(power, len(law.flux))):
        total *= u
        total += math.comb(degree, power) * law.flux[degree]
    return total


def wave_speed(law: ConservationLaw, u: np.ndarray) -> np.ndarray:
    return _taylor_term(law, 1, u)


def taylor_terms(law: ConservationLaw, u: np.ndarray) -> np.ndarray:
    """Those from p = 1 to the kernels' degree, along a new first axis."""
    return np.array([_taylor_term(law, power, u) for power in range(1, kernel_degree(law) + 1)])


def linear_symbol(law: ConservationLaw, k: np.ndarray) -> np.ndarray:
    """The linear part of the flux of exp(ikx), over exp(ikx)."""
    total = np.zeros(np.shape(k), complex)
    for coefficient in reversed(law.linear):
        total = (total + coefficient) * (1j * k)
    return total


def linear_weights(linear: Sequence[float], derivatives: np.ndarray, spacing: float) -> np.ndarray:
    """The linear flux as weights of differences, from such weights for each Δʲ ∂xʲ u."""
    factors = [factor / spacing**order for order, factor in enumerate(linear, 1)]
    return np.array(factors) @ derivatives[: len(factors)]


def linear_rates(law: ConservationLaw, k: np.ndarray) -> np.ndarray:
    """The λ with which the linear terms alone make exp(ikx + λt)."""
    return -1j * k * linear_symbol(law, k)


def has_inflection(law: ConservationLaw) -> bool:
    if given_in(law.flux):
        return len(law.flux) > 3
    return bool(np.isreal(flux_polynomial(law).deriv(2).roots()).any())


@cached
def _saturation(law: ConservationLaw, grid: Grid) -> float:
    """An instability ends where the field crosses the box as fast as its most unstable mode grows."""
    growth = linear_rates(law, 2 * np.pi / grid.lengths[0] * np.arange(grid.shape[0] // 2 + 1)).real.max()
    terms = [(power, abs(factor)) for power, factor in enumerate(law.flux) if power > 1 and factor]
    sizes = ((growth * grid.lengths[0] / factor) ** (1 / (power - 1)) for power, factor in terms)
    return max(sizes, default=np.inf) if growth > 0 else 0.0


def ceilings(law: ConservationLaw, grid: Grid, fields: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Beyond these, members in a periodic box have blown up. `added` bounds what a source adds to each."""
    if has_varying_terms(law):
        return np.full(len(fields), LARGEST_FIELD)
    largest = np.abs(fields).reshape(len(fields), -1).max(-1)
    explained = np.minimum(largest + added + _saturation(law, grid), LARGEST_FIELD)
    return np.clip(_GROWTH * explained, _TINY, LARGEST_FIELD)


class Burgers(ConservationLaw, vetted=True):
    """Burgers' equation, ∂t u + u ∂x u = viscosity ∂x² u + source.

    Parameters
    ----------
    viscosity : float, Series or Each
        Zero or more. A jump of height h becomes a front about 8 viscosity / h wide.

    Examples
    --------
    >>> ifd.nonlinear.Burgers(viscosity=0.01).linear
    (-0.01,)
    """

    def __init__(self, viscosity: Any = 0.04) -> None:
        viscosity = checked_number(viscosity, "viscosity", checks.non_negative)
        super().__init__((0, 0, 0.5), (-viscosity,))
        if is_plain(stated(type(self).__mro__, "viscosity")):  # a subclass's default hides the property
            set_fields(self, viscosity=viscosity)

    @property
    def viscosity(self) -> float:
        """The coefficient of ∂x² u."""
        return -self.linear[0] if self.linear else 0.0

    def __repr__(self) -> str:
        return f"Burgers(viscosity={self.viscosity})"


class KuramotoSivashinsky(ConservationLaw, vetted=True):
    """The Kuramoto-Sivashinsky equation, ∂t u + u ∂x u + ∂x² u + ∂x⁴ u = source.

    Its cells are about 9 long, and a box of several is chaotic.

    Examples
    --------
    >>> ifd.nonlinear.KuramotoSivashinsky().linear
    (1.0, 0.0, 1.0)
    """

    def __init__(self) -> None:
        super().__init__((0, 0, 0.5), (1, 0, 1))

    def __repr__(self) -> str:
        return "KuramotoSivashinsky()"


class KortewegDeVries(ConservationLaw, vetted=True):
    """The Korteweg-de Vries equation, ∂t u + 6 u ∂x u + ∂x³ u = source.

    Its solitons are (c/2) sech²(√c (x − ct) / 2).

    Examples
    --------
    >>> ifd.nonlinear.KortewegDeVries().flux
    (0.0, 0.0, 3.0)
    """

    def __init__(self) -> None:
        super().__init__((0, 0, 3), (0, 1))

    def __repr__(self) -> str:
        return "KortewegDeVries()"
