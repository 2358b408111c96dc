"""The state of a simulation, and the step that runs the whole recipe once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inputs.checks import instance, real
from ._checks import common_batch, frozen, observed_rows, require_choice, require_keyword, response_matrix
from ._dynamics import Dynamics, NonlinearDynamics, transition_of
from ._gaussian import Gaussian, unwrap, wrap
from ._projection import PROJECTIONS, Projection
from ._roots import CERTAIN, Covariance, RootGaussian, row_norms
from ._wiener import checked_observations, condition

# The comoving response may magnify round-off in the field by at most this much.
_MAX_CANCELLATION = 1e8
_IRREVERSIBLE = (
    "the comoving response R T(−dt) is lost in round-off, as the dynamics has damped some part of the "
    "field too far to run it backward; step onto a fixed or new mesh instead"
)


class _Rows(NamedTuple):
    """The simulation's own data come first, then measurements. The next step drops the folded ones."""

    own: int
    is_kept: NDArray[np.bool_]


class State:
    """A prior, and data d = R φ + n that constrain the field. Immutable.

    Parameters
    ----------
    prior : Gaussian
        Over n unknowns.
    response : array_like, shape (p, n)
        R. Its rows may be redundant.
    data : array_like, shape (..., p)
        d. Leading axes are the batch, and NaN or a mask means missing.
    noise_variance : float or array_like, shape (p,) or (p, p)
        N, the covariance of the noise: a number, a diagonal or a matrix. Zero is allowed.
    time : float
        Where the clock of time-dependent dynamics stands.

    Examples
    --------
    >>> state = ifd.dense.State(ifd.dense.Gaussian([0.0, 0.0], 1.0), [[1.0, 1.0]], [2.0])
    >>> state.posterior.mean.round(12)
    array([1., 1.])
    """

    def __init__(
        self,
        prior: Gaussian,
        response: ArrayLike,
        data: ArrayLike,
        noise_variance: ArrayLike = 0.0,
        *,
        time: float = 0.0,
    ) -> None:
        mean = unwrap(prior, "prior").mean
        matrix, values, noise = checked_observations(response, data, noise_variance, mean)
        self._fill(
            prior, matrix, values, noise, real(time, "time"), _Rows(len(matrix), np.ones(len(matrix), bool))
        )

    def _fill(
        self,
        prior: Gaussian,
        response: np.ndarray,
        data: np.ndarray,
        noise: Covariance,
        time: float,
        rows: _Rows,
    ) -> State:
        self._prior, self._response, self._data = prior, frozen(response), frozen(data)
        self._noise, self._time, self._rows = noise, time, rows
        self._posterior = wrap(condition(unwrap(prior), response, data, noise))
        # The two Gaussians whose divergence the last step minimised.
        self._compared: tuple[Gaussian, Gaussian] | None = None
        return self

    @property
    def prior(self) -> Gaussian:
        """What is known of the field without the data."""
        return self._prior

    @property
    def response(self) -> np.ndarray:
        """R, of shape (p, n)."""
        return self._response

    @property
    def data(self) -> np.ndarray:
        """d, of shape (..., p)."""
        return self._data

    @property
    def noise_variance(self) -> np.ndarray:
        """The diagonal (p,) if the noise was given as a number or a diagonal, or else the matrix (p, p)."""
        return self._noise.root**2 if self._noise.is_diagonal else self._noise.matrix()

    @property
    def time(self) -> float:
        """The time that this state describes."""
        return self._time

    @property
    def posterior(self) -> Gaussian:
        """The prior conditioned on the data."""
        return self._posterior

    @property
    def information_lost(self) -> float | np.ndarray:
        """The divergence that the last step minimised, in nats, for each member of the batch.

        Zero before the first step. Infinite if the two posteriors are certain of different things,
        as with noise-free data on a fixed mesh. Worked out when asked for, at about the cost of a step.
        """
        if self._compared is None:
            batch = self._posterior.mean.shape[:-1]
            return np.zeros(batch) if batch else 0.0
        return self._compared[0].relative_entropy(self._compared[1])

    def __repr__(self) -> str:
        return (
            f"State(unknowns={self._prior.size}, data={len(self._response)}, "
            f"batch={self._posterior.mean.shape[:-1]}, time={self._time:g})"
        )

    def assimilate(
        self, response: ArrayLike, data: ArrayLike, noise_variance: ArrayLike, *, fold: bool = False
    ) -> State:
        """Append outside measurements to the data.

        Parameters
        ----------
        response : array_like, shape (q, n)
            What they measure.
        data : array_like, shape (..., q)
            Their values. NaN or a mask means missing.
        noise_variance : float or array_like, shape (q,) or (q, q)
            The covariance of their noise.
        fold : bool
            By default they stay as extra data. With `fold`, the next step merges what they tell into the
            other data and drops their rows, so that the state does not grow.

        Returns
        -------
        State

        Examples
        --------
        >>> state = ifd.dense.State(ifd.dense.Gaussian([0.0, 0.0], 1.0), [[1.0, 0.0]], [2.0])
        >>> state.assimilate([[0.0, 1.0]], [6.0], 1.0).posterior.mean.round(12)
        array([2., 3.])
        """
        matrix, values, noise = checked_observations(response, data, noise_variance, self._posterior.mean)
        batch = common_batch(self._data.shape[:-1], values.shape[:-1])
        parts = [np.broadcast_to(part, (*batch, part.shape[-1])) for part in (self._data, values)]
        response, data = np.vstack([self._response, matrix]), np.concatenate(parts, axis=-1)
        rows = _Rows(self._rows.own, np.concatenate([self._rows.is_kept, np.full(len(matrix), not fold)]))
        state = State.__new__(State)._fill(  # noqa: SLF001
            self._prior, response, data, self._noise.joint(noise), self._time, rows
        )
        state._compared = self._compared  # noqa: SLF001
        return state

    def step(
        self,
        dynamics: Dynamics | NonlinearDynamics,
        dt: float,
        response: ArrayLike | str | None = None,
        noise_variance: ArrayLike | str | None = None,
        projection: str = "moment",
        *,
        prior: Gaussian | str = "evolve",
    ) -> State:
        """The state at `time + dt` whose posterior is closest to this one's, evolved.

        Parameters
        ----------
        dynamics : Dynamics or NonlinearDynamics
            The equation of motion.
        dt : float
            The length of the step.
        response : None, "comoving" or array_like, shape (p', n)
            None keeps it, "comoving" is R T(−dt), and a matrix is a new mesh that replaces all rows.
        noise_variance : None, "match", float or array_like, shape (p',) or (p', p')
            None keeps it, and "match" takes the matrix that loses least.
        projection : {"moment", "information"}
            Minimise KL(evolved‖new), or KL(new‖evolved).
        prior : {"evolve", "keep"} or Gaussian
            Carry the prior along with the dynamics, hold it fixed, or replace it.

        Returns
        -------
        State

        Examples
        --------
        >>> state = ifd.dense.State(ifd.dense.Gaussian([0.0, 0.0], 1.0), [[1.0, 0.0]], [2.0])
        >>> state.step(ifd.dense.Dynamics(-np.eye(2)), np.log(2)).data.round(12)
        array([1.])
        """
        require_choice(projection, "projection", PROJECTIONS)
        require_keyword(response, "response", "comoving")
        require_keyword(noise_variance, "noise_variance", "match")
        comoving = isinstance(response, str)
        same_rows = comoving or response is None
        matrix = self._response[self._rows.is_kept]
        if response is not None and not comoving:
            matrix = response_matrix(response, self._prior.size)
        if same_rows and noise_variance is None:
            noise: Covariance | None = self._noise.select(self._rows.is_kept)
        else:
            noise = new_noise(self, noise_variance, len(matrix))

        # Steps 4 and 5: field evolution and prior update.
        evolved, new_prior, propagator = predict(self, dynamics, dt, prior)

        # Step 6: data update.
        observed = np.ones(len(matrix), dtype=bool)
        if comoving:
            matrix = _comoving_response(matrix, propagator, unwrap(self._prior), unwrap(new_prior))
            # Nothing flows between comoving data, so a gap stays a gap.
            observed = observed_rows(self._data)[self._rows.is_kept]
        masked = matrix * observed[:, None] if comoving else matrix
        projected = Projection(unwrap(evolved), unwrap(new_prior), masked, projection)
        if noise is None:
            noise = projected.noise()
        data = np.where(observed, projected.data(noise), np.nan)

        # Step 3, at the new time: data constraints.
        rows = _Rows(self._rows.own if same_rows else len(matrix), np.ones(len(matrix), bool))
        state = State.__new__(State)._fill(new_prior, matrix, data, noise, self._time + float(dt), rows)  # noqa: SLF001
        projected.require_defined(unwrap(state.posterior))
        state._compared = (evolved, state.posterior) if projection == "moment" else (state.posterior, evolved)  # noqa: SLF001
        return state


def predict(
    state: State, dynamics: Dynamics | NonlinearDynamics, dt: float, prior: Gaussian | str
) -> tuple[Gaussian, Gaussian, np.ndarray]:
    """The evolved posterior, the new prior and the propagator."""
    if not isinstance(dynamics, NonlinearDynamics):
        instance(dynamics, Dynamics, "dynamics", "Dynamics(generator), or a NonlinearDynamics")
    posterior = unwrap(state.posterior)
    if isinstance(prior, str):
        require_choice(prior, "prior", ("evolve", "keep"))
    else:
        instance(prior, Gaussian, "prior", "Gaussian(mean, covariance), or 'evolve' or 'keep'")
        if prior.size != state.prior.size:
            raise ValueError(f"the new prior must have {state.prior.size} unknowns, got {prior.size}")
        common_batch(prior.mean.shape[:-1], posterior.mean.shape[:-1])
    transition = transition_of(dynamics, posterior.mean, state.time, real(dt, "dt"))
    if isinstance(prior, str):
        prior = wrap(transition.apply(unwrap(state.prior))) if prior == "evolve" else state.prior
    return wrap(transition.apply(posterior)), prior, transition.propagator


def new_noise(state: State, given: ArrayLike | str | None, rows: int) -> Covariance | None:
    """The noise of `rows` data on a new mesh, or None if it is to be matched."""
    if isinstance(given, str):
        return None
    if given is not None:
        return Covariance.parse(given, rows, "noise_variance")
    own = state._noise.select(slice(state._rows.own))  # noqa: SLF001
    if rows == len(own.root):
        return own
    levels = np.unique(own.std())
    if len(levels) == 1 and (own.is_diagonal or levels[0] == 0):
        return Covariance(np.full(rows, levels[0]))
    raise ValueError(
        f"the noise of {len(own.root)} data is not one number, so it cannot be kept for {rows} new "
        'data; pass a noise_variance for the new response, or "match"'
    )


def _comoving_response(
    response: np.ndarray, propagator: np.ndarray, before: RootGaussian, after: RootGaussian
) -> np.ndarray:
    """R T⁻¹, which reads off the evolved field what R read off the old one."""
    try:
        moved = np.linalg.solve(propagator.T, response.T).T
    except np.linalg.LinAlgError:
        raise ValueError(_IRREVERSIBLE) from None
    signal = row_norms(response @ before.root)
    varies = signal > CERTAIN * (np.abs(response) @ before.std())
    with np.errstate(over="ignore", invalid="ignore"):
        resolved = np.abs(moved) @ after.std() <= _MAX_CANCELLATION * signal
    if not (np.isfinite(moved).all() and resolved[varies].all()):
        raise ValueError(_IRREVERSIBLE)
    return moved
