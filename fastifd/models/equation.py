"""The base of equations that are written in terms of their derivatives."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.immutable import set_fields
from ..priors import Matern, falloffs_of
from .linear import LinearModel, Symbol

_SMOOTH = Matern()
_as_dataclass = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)


def _stack(rows: Sequence[Sequence[Any]]) -> np.ndarray:
    """Rows of numbers and arrays as (*their common shape, C, C)."""
    entries = [entry for row in rows for entry in row]
    shape = np.broadcast_shapes(*map(np.shape, entries))
    matrices = np.zeros((*shape, len(entries)), np.result_type(*entries))
    for i, entry in enumerate(entries):
        if np.ndim(entry) or entry:
            matrices[..., i] = entry
    return matrices.reshape(*shape, len(rows), len(rows))


def _for_each_component(spectrum: Any, size: int) -> Any:
    """A scalar spectrum stands for independent components."""
    if not callable(spectrum) or size == 1:
        return spectrum

    def expanded(*k: np.ndarray) -> np.ndarray:
        values = np.asarray(spectrum(*k))
        if values.shape not in ((), k[0].shape):
            return values
        return _stack([[values if a == b else 0.0 for b in range(size)] for a in range(size)])

    return expanded


@dataclass_transform(kw_only_default=True, frozen_default=True)
class _WithFields(LinearModel):
    """The annotated attributes of each subclass become its keyword arguments."""

    def __init_subclass__(cls) -> None:
        _as_dataclass(cls)


class Equation(_WithFields):
    """A linear equation with constant coefficients, written once for all schemes.

    A subclass annotates its parameters, names its `components`, and defines `rate`. That gives the
    generator and the finite-difference stencil. It may narrow `dimensions`, and override `parities_in`.

    Parameters
    ----------
    spectrum : callable
        The prior at t = 0. A scalar spectrum stands for independent components.
    forcing : callable, optional
        The spectrum of a random force that is white in time.

    Examples
    --------
    >>> class Decay(ifd.Equation):
    ...     lifetime: float = 1.0
    ...     components = ("u",)
    ...
    ...     def rate(self, gradient, laplacian):
    ...         return 0.1 * laplacian - 1 / self.lifetime
    >>> Decay(lifetime=2.0).generator_at(1.0)
    array([[-0.6]])
    """

    spectrum: Symbol = _SMOOTH
    forcing: Symbol | None = None
    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)

    @abc.abstractmethod
    def rate(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> Any:
        """The generator: an array for one component, and a list of rows for several.

        Parameters
        ----------
        gradient : list of ndarray
            What the derivative along each axis multiplies a mode by.
        laplacian : ndarray
            The same for ∇².
        """

    def is_regular_in(self, ndim: int) -> bool:
        spectra = [self.spectrum] if self.forcing is None else [self.spectrum, self.forcing]
        return all(falloffs_of(spectrum, len(self.components), ndim) for spectrum in spectra)

    def _matrices(self, gradient: list[np.ndarray], laplacian: np.ndarray) -> ArrayLike:
        rate = self.rate(gradient, laplacian)
        return _stack(rate) if isinstance(rate, list) else rate

    def _exact(self, *k: np.ndarray) -> ArrayLike:
        return self._matrices([1j * q for q in k], -sum((q * q for q in k[1:]), k[0] * k[0]))

    def _centred(self, spacings: tuple[float, ...], *k: np.ndarray) -> ArrayLike:
        axes = list(zip(k, spacings, strict=True))
        gradient = [1j * np.sin(q * h) / h for q, h in axes]
        laplacian = -np.sum([(2 / h * np.sin(q * h / 2)) ** 2 for q, h in axes], axis=0)
        return self._matrices(gradient, laplacian)

    def __post_init__(self) -> None:
        size = len(self.components)
        LinearModel.__init__(
            self,
            self._exact,
            _for_each_component(self.spectrum, size),
            forcing=_for_each_component(self.forcing, size),
            stencil=self._centred,
            components=self.components,
        )
        spectrum, forcing, *own = (field.name for field in dataclasses.fields(self))
        set_fields(
            self,
            _arguments={name: getattr(self, name) for name in (*own, spectrum, forcing)},
            _dimensions=tuple(ndim for ndim in self._dimensions if ndim in self.dimensions),
        )
