"""Take an ensemble on to a later time, each member with its own noise."""

import dataclasses
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._inputs import checks
from ..._linear.dynamics.evolution import flow_of
from ..._linear.engine import fourier
from ..._linear.engine.blocks import square_root
from ..._linear.engine.sampling import Sampler
from ...grid import Grid
from ...models.base import images_of
from ...posterior import Posterior
from ...schemes import IFD, Scheme
from ...schemes.base import tables_of
from .updating import Estimation


class Members(NamedTuple):
    time: float
    fields: np.ndarray  # [member, C, *cells], which nobody changes in place
    legs: int = 0  # how many times they have moved
    noise: tuple[np.ndarray, np.ndarray] | None = None  # of a nonlinear IFD: the steps taken, and its values
    parameters: np.ndarray = np.empty((0, 0))  # [member, entry], of those that are estimated


class Mover(Protocol):
    grid: Grid  # periodic along those axes that the members wrap around
    can_run_dry: bool
    estimation: Estimation  # of the parameters that the members carry

    def by_name(self, parameters: np.ndarray) -> dict[str, Any]: ...

    def entries(self) -> dict[str, Any]:
        """The options that it was made with, for a tracker's file."""

    def refresh(self, members: Members) -> None:
        """Follow any change to what a user's law reads."""

    def move(self, members: Members, t: float) -> Members: ...

    def refined(self, members: Members, onto: Grid) -> np.ndarray:
        """On finer cells."""

    def allowed(self, forecast: Members, analysis: Members) -> Members:
        """The analysis, or as much of its change as the law allows."""


class LinearMover:
    """Under IFD, a member's next state is a draw from its posterior. Other schemes add only the forcing."""

    can_run_dry = False
    estimation = Estimation(np.empty((0, 0)), 0)

    def __init__(self, scheme: Scheme, seed: int, threads: int) -> None:
        self.grid, self._scheme, self._seed, self._threads = scheme.grid, scheme, seed, threads
        if isinstance(scheme, IFD):  # the noise is the data's, and a member has none
            self._scheme = dataclasses.replace(scheme, noise_variance=0.0)

    def by_name(self, parameters: np.ndarray) -> dict[str, Any]:
        return {}

    def entries(self) -> dict[str, Any]:
        return {}

    def refresh(self, members: Members) -> None:
        """A linear scheme keeps its tables."""

    def _own_seed(self, members: Members) -> int:
        return int(np.random.SeedSequence([self._seed, members.legs]).generate_state(1, np.uint64)[0])

    def _drawn(self, scheme: IFD, members: Members, duration: float, onto: Grid) -> np.ndarray:
        posterior = Posterior(
            tables_of(scheme).assumed, members.fields, copy=True, threads=self._threads, progress=False
        )
        return posterior.sample(duration, onto, 1, self._own_seed(members))[0]

    def _forcing(self, members: Members, duration: float) -> np.ndarray | float:
        model, images = self._scheme.model, images_of(self._scheme.model, self.grid)
        index = fourier.indices(box := images.box)
        added = flow_of(model, fourier.wavenumbers(box, index)).forced(np.array([duration]))
        if added is None:
            return 0.0
        seen = abs(fourier.window(box, index, self._scheme.response)) * fourier.below_nyquist(box, index)
        fields = np.empty((*members.fields.shape[:2], *box.shape))
        sampler = Sampler(box, square_root(added[0] / box.volume) * seen[:, None, None], fields.dtype)
        sampler.fill(fields, checks.seed_word(self._own_seed(members)), 0, self._threads)
        return images.fold(fields)

    def move(self, members: Members, t: float) -> Members:
        scheme, duration = self._scheme, t - members.time
        if isinstance(scheme, IFD):
            fields = self._drawn(scheme, members, duration, self.grid)
        else:
            forecast = scheme.forecast(members.fields, duration, threads=self._threads)
            fields = forecast + self._forcing(members, duration)
        return Members(t, fields, members.legs + 1)

    def refined(self, members: Members, onto: Grid) -> np.ndarray:
        scheme = self._scheme
        if not isinstance(scheme, IFD):
            scheme = IFD(scheme.model, scheme.grid, response=scheme.response)
        return self._drawn(scheme, members, 0.0, onto)

    def allowed(self, forecast: Members, analysis: Members) -> Members:
        return analysis
