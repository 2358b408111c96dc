"""What every model gives the rest of the library."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._inputs import checks
from .._inputs.arrays import FLOAT32, FLOAT64, output
from .._linear.engine.falloff import Falloff
from .._linear.engine.images import Images
from .._linear.engine.sampling import MOST_MEMBERS
from .._linear.engine.transport import Transport
from .._runtime.cache import recall
from .._runtime.immutable import Immutable
from ..grid import Grid
from ._prior_fields import PriorFields


class ThermalWaves(NamedTuple):
    """Waves with ω² = mass² + speed² k², in equilibrium at the inverse temperature `beta`."""

    mass: float
    beta: float
    speed: float


class Model(Immutable, abc.ABC):
    """Linear dynamics with a Gaussian prior, both invariant under translation.

    ∂t u_k = generator(k) u_k, and at t = 0, Cov(x, y) = Σ_k spectrum(k) exp(ik·(x − y)) / volume.

    The members below are all that the library asks of a model. State one with `LinearModel`, or as a
    subclass of `Equation`.

    Attributes
    ----------
    components : tuple of str
        The names of the field's C components.

    Examples
    --------
    >>> ifd.KleinGordon(mass=2.0).generator_at(1.0)
    array([[ 0.,  1.],
           [-5.,  0.]])
    """

    components: tuple[str, ...]

    @abc.abstractmethod
    def generator_at(self, *k: ArrayLike) -> np.ndarray:
        """The matrix that gives each mode's rate of change, as (*k.shape, C, C).

        Parameters
        ----------
        *k : array_like
            One array of wavenumbers per dimension.
        """

    @abc.abstractmethod
    def spectrum_at(self, *k: ArrayLike) -> np.ndarray:
        """The prior's spectrum at t = 0, as (*k.shape, C, C).

        Parameters
        ----------
        *k : array_like
            One array of wavenumbers per dimension.
        """

    def forcing_at(self, *k: ArrayLike) -> np.ndarray | None:
        """The spectrum of the white-in-time forcing, as (*k.shape, C, C), or None.

        Parameters
        ----------
        *k : array_like
            One array of wavenumbers per dimension.
        """
        return None

    @property
    def has_stencil(self) -> bool:
        """Whether the model has a form in finite differences."""
        return True

    @abc.abstractmethod
    def stencil_at(self, spacings: tuple[float, ...], *k: ArrayLike) -> np.ndarray:
        """The generator under centred finite differences, as (*k.shape, C, C).

        Parameters
        ----------
        spacings : tuple of float
            The width of a cell along each axis.
        *k : array_like
            One array of wavenumbers per dimension.
        """

    def stiffness_at(self, *k: ArrayLike, spacings: tuple[float, ...] | None = None) -> np.ndarray | None:
        """ω², if the components are a field and its velocity with ∂t²φ_k = −ω² φ_k, and else None.

        Parameters
        ----------
        *k : array_like
            One array of wavenumbers per dimension.
        spacings : tuple of float, optional
            The widths of a cell, for ω² under finite differences.
        """
        return None

    def parities_in(self, ndim: int) -> np.ndarray:
        """The sign of each component's mirror image in a wall across each axis, as (C, ndim).

        Parameters
        ----------
        ndim : int
            The number of dimensions.
        """
        return np.ones((len(self.components), ndim), int)

    def falloffs_in(self, ndim: int) -> tuple[Falloff, ...] | None:
        """Each component's spectrum as peak (floor + Σ area k²)^−power, or None if it has another form.

        The components must be independent. Such spectra have exact alias sums at t = 0.

        Parameters
        ----------
        ndim : int
            The number of dimensions.
        """
        return None

    def transport_in(self, ndim: int) -> Transport | None:
        """The velocities and the diffusivity, if the field only drifts and diffuses, and else None.

        With `falloffs_in`, such a model has exact alias sums at all times.

        Parameters
        ----------
        ndim : int
            The number of dimensions.
        """
        return None

    def forced_transport_in(self, ndim: int) -> tuple[Transport, tuple[Falloff, ...] | None] | None:
        """What `transport_in` would be without the forcing, and the forcing's falloffs, or None.

        Parameters
        ----------
        ndim : int
            The number of dimensions.
        """
        return None

    @property
    def thermal_waves(self) -> ThermalWaves | None:
        """Their parameters, if the model is a Klein-Gordon field in equilibrium, and else None."""
        return None

    @property
    def is_static(self) -> bool:
        """Whether the field never changes, whatever the parameters."""
        return False

    def is_regular_in(self, ndim: int) -> bool:
        """Whether the spectra have no narrow peaks, so that a few wavenumbers show their symmetries.

        Parameters
        ----------
        ndim : int
            The number of dimensions.
        """
        return False

    @abc.abstractmethod
    def is_stationary_on(self, grid: Grid) -> bool:
        """Whether the prior is the same at all times.

        Parameters
        ----------
        grid : Grid
            The grid whose modes and aliases are looked at.
        """

    def check_on(self, grid: Grid) -> None:
        """Raise a ValueError if the model makes no sense on a grid, or at its walls.

        Parameters
        ----------
        grid : Grid
            The grid whose modes and aliases are looked at.
        """

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that built this model."""
        return self.__getstate__()

    def replace(self, **changes: Any) -> Self:
        """The same model with other arguments.

        Parameters
        ----------
        **changes
            New values for some of `parameters`.

        Examples
        --------
        >>> ifd.KleinGordon(beta=3.0).replace(mass=2.0)
        KleinGordon(mass=2.0, beta=3.0, speed=1.0)
        """
        return type(self)(**self.parameters | changes)

    def sample(
        self,
        grid: Grid,
        members: int | None = None,
        *,
        seed: int = 0,
        first: int = 0,
        dtype: DTypeLike | None = None,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """Cell averages of random fields from the prior, with the modes below the grid's Nyquist mode.

        Parameters
        ----------
        grid : Grid
            The cells. A member has the same modes on every grid over one box.
        members : int, optional
            How many fields. Without it, one field comes back, with no batch axis.
        seed, first : int
            The fields are members `first` onward of this seed, whatever the batch.
        dtype : float32 or float64, optional
            By default that of `out`, or float64.
        out : ndarray, optional
            A C-contiguous array for the result.
        threads : int, optional
            By default all cores that the process may use.

        Returns
        -------
        ndarray, shape (members, C, *grid.shape)

        Examples
        --------
        >>> ifd.KleinGordon().sample(ifd.Grid(64), 10, seed=1).shape
        (10, 2, 64)
        """
        checks.instance(grid, Grid, "grid", "Grid(2048)")
        count = 1 if members is None else checks.integer(members, "members", 0, MOST_MEMBERS)
        first = checks.integer(first, "first", 0, MOST_MEMBERS - count)
        word, threads = checks.seed_word(seed), checks.thread_count(threads)
        if dtype is None:
            dtype = FLOAT32 if getattr(out, "dtype", FLOAT64) == FLOAT32 else FLOAT64
        kind = np.dtype(dtype)
        if kind not in (FLOAT32, FLOAT64):
            raise TypeError(f"dtype must be float32 or float64, got {kind}")
        state = (len(self.components), *grid.shape)
        result = output(out, state if members is None else (count, *state), kind)

        def prepare() -> PriorFields:
            self.check_on(grid)
            return PriorFields(self.spectrum_at, images_of(self, grid), kind)

        recall(self, (grid, kind), prepare).fill(result.reshape(count, *state), word, first, threads)
        return result


def images_of(model: Model, grid: Grid) -> Images:
    """How the model's fields continue past the grid's ends. A fixed end turns a wall's signs around."""
    turned = [-1 if boundary == "fixed" else 1 for boundary in grid.boundaries]
    return Images(grid, model.parities_in(grid.ndim) * turned)


def check_model(model: Any) -> None:
    checks.instance(model, Model, "model", "KleinGordon()")
