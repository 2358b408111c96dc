"""Record what sweeps need of a law, besides all that stages do. t holds dt/Δ, dt and the cells' width Δ.

    strengths_at_face, seen    of the waves between u and v; and as far as the neighbours may rely on them
    speeds_at_face, vectors    of those waves, and their right eigenvectors
    sizes_at_face              of the numbers whose round-off is in the strengths
    signs, sharpens            their `steepening`, and whether it is not None
    share, force, drag         of a `Balance` between u and v, with w before them and x after; the force is
                               times dt/Δ, and has the work on what has `moved`
    waves                      all of the above up to the share, in a row
    own_speeds                 of the waves in the cell u
    half_step                  both edges and the average of the cell u, as for `edge`
    deepened                   the edge u, with v[0] more of its first limited variable
    sweep_sources              the components after each, from the cell u that the fluxes have made v
    on_land                    what those make of a dry cell
    gradient_flux              from the `gradient_variables` u at a face, and their gradients v

A law has the waves, or the half step, or both and a share.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._inputs import checks
from .base import Law, call, is_outdated
from .expressions import is_literal
from .hook_types import Balance, Characteristic
from .outside import keep_copies, keep_stretches
from .polynomial import ConservationLaw, is_ill_posed
from .recording import Needs, Recorded, dot, sign_of
from .spelling import is_meant_as_hook
from .staging import VolumeRecorder

_RELIANCE = 8  # from a share of one over this, the neighbours of a face see all of its waves
_OF_GRADIENTS = "gradient_flux", "gradient_diffusivity"


def needs_stages(law: Law) -> bool:
    """Dispersion and higher diffusions are unstable in one step of the kind that sweeps take."""
    return isinstance(law, ConservationLaw) and (len(law.linear) > 1 or is_ill_posed(law))


class _Splitter(VolumeRecorder):
    def __init__(self, law: Law, ndim: int, background: int) -> None:
        super().__init__(law, ndim, background)
        self.ratio, self.dt = self.tape.inputs("t", 2)
        name = f"{type(law).__name__}.passive_count()"
        self.passive = checks.integer(call(law, "passive_count"), name, 0, self.count - 1)

    def follows_waves(self, balance: Balance | None) -> bool:
        """Waves stand in for the law's Riemann solver, its force and its jump, if the law allows that."""
        law, has_force = self.law, ("face_force", 0) in self.results
        if is_outdated(law, "face_mean", "face_flux", "face_force", "jump", "background"):
            return False
        if self.width > 1 and not self.has_eigenvectors:
            return False
        if self.width > self.count or law.can_run_dry or has_force:
            return self.width > 1 and balance is not None and not is_outdated(law, "face_balance", "flux")
        return True

    def _waves_with_speeds(self, u: np.ndarray, axis: int) -> list[Characteristic]:
        waves = self.waves(u, axis)
        has_speeds = all(wave.speed is not None for wave in waves)
        if has_speeds and not is_outdated(self.law, "eigenvectors", "flux"):
            return waves
        # Left vector times Jacobian times right vector. The copies are variables that rest on no other.
        copies = self.tape.row([entry * self.tape.literal(1) for entry in u])
        flux, count = self.flux(copies, axis), self.count
        slopes = [self.tape.derivatives(flux, variable) for variable in copies[:count]]
        speeds = [dot([dot(wave.left[:count], row) for row in slopes], wave.right[:count]) for wave in waves]
        return [dataclasses.replace(wave, speed=speed) for wave, speed in zip(waves, speeds, strict=True)]

    def _scalar_wave(self, axis: int) -> Characteristic:
        """Simpson's rule gives the speed of the jump, and needs no quotient of small differences."""
        middle = self.tape.row([(self.u[0] + self.v[0]) / 2])
        (left,), (inner,), (right,) = (self.speeds(u, axis) for u in (self.u, middle, self.v))
        (bend,) = self.tape.derivatives([inner], middle[0])
        return Characteristic([1], [1], bend, inner + (left + right - 2 * inner) / 6)

    def _size(self, wave: Characteristic) -> Any:
        both = [abs(one) + abs(other) for one, other in zip(self.u, self.v, strict=True)]
        if is_literal(wave.right[0], 1):
            return both[0]
        return sum(abs(entry) * size for entry, size in zip(wave.left[: self.count], both, strict=False))

    def keep_waves_at_face(self, axis: int, balance: Balance | None) -> None:
        law, u, v, active = (
            self.law,
            self.u,
            self.v,
            self.count - self.passive,
        )  # tracers have their own phase
        jump = v - u if balance is None else [*self.listed(balance.jump, self.count, "face_balance's jump")]
        jump = [*jump, *[0] * (self.width - len(jump))]
        if self.width == 1:
            pairs = [(wave := self._scalar_wave(axis), wave)]
        else:
            owner = Law if is_outdated(law, "face_mean", "flux", "eigenvectors") else type(law)
            mean = self.state(owner.face_mean(law, u.copy(), v.copy()), "face_mean")
            both = zip(self._waves_with_speeds(mean, axis), self._waves_with_speeds(u, axis), strict=True)
            pairs = [(wave, own) for wave, own in both if not is_literal(dot(wave.left, jump), 0)]
            pairs = [
                (wave, own)
                for wave, own in pairs
                if not all(is_literal(entry, 0) for entry in wave.right[:active])
            ]
        waves = [wave for wave, _ in pairs]
        strengths, share = [dot(wave.left, jump) for wave in waves], 1 if balance is None else balance.share
        # A wave that its neighbours see only in part is damped as by the first order.
        seen = [np.where(share > 0, np.minimum(_RELIANCE * share, 1) * one, 0) for one in strengths]
        formulas = {
            "strengths_at_face": strengths,
            "seen": strengths if is_literal(share, 1) else seen,
            "speeds_at_face": [wave.speed for wave in waves],
            "vectors": [entry for wave in waves for entry in [*wave.right[:active], *[0] * self.passive]],
            "sizes_at_face": list(map(self._size, waves)),
            "signs": list(map(sign_of, waves)),
            "sharpens": [wave.steepening is not None for wave in waves],
        } | ({} if is_literal(share, 1) else {"share": [share]})
        formulas["waves"] = [value for values in formulas.values() for value in values]
        for name, values in formulas.items():
            self.keep(name, axis, values)
        self.keep("own_speeds", axis, [own.speed for _, own in pairs])
        if ("face_force", axis) in self.results and balance is not None:
            force = self.listed(balance.force, self.count, "face_balance's force")
            work = [0] * self.count if balance.work is None else balance.work
            terms = zip(force, self.listed(work, self.count, "face_balance's work"), strict=True)
            (moved,) = self.tape.inputs("moved", 1)
            self.keep("force", axis, [one * self.ratio + other * moved for one, other in terms])

    def _after_sources(self, before: np.ndarray, after: np.ndarray, axis: int, dt: Any) -> dict[str, Any]:
        named = call(self.law, "sweep_sources", before, after, axis, dt)
        if not isinstance(named, Mapping | None):
            raise TypeError(
                f"{type(self.law).__name__}.sweep_sources must give a dict by name, got {named!r}"
            )
        return {name: self.listed(one, self.count, "sweep_sources") for name, one in (named or {}).items()}

    def keep_sources(self, axis: int) -> None:
        if not (named := self._after_sources(self.u, self.v, axis, self.dt)):
            return
        if axis and tuple(named) != self.source_names:
            raise ValueError(
                f"{type(self.law).__name__}.sweep_sources must have the same names for each axis"
            )
        self.source_names = tuple(named)
        self.keep("sweep_sources", axis, [entry for state in named.values() for entry in state])
        land = self.u.copy()
        land[: self.count] = [0] * self.count
        later = self._after_sources(land, land, axis, self.dt).values()
        self.keep("on_land", axis, [entry for state in later for entry in state])

    def keep_gradient_fluxes(self) -> None:
        law, count = self.law, self.count
        values = call(law, "gradient_variables", self.u)
        if values is None and any(is_meant_as_hook(law, name) for name in _OF_GRADIENTS):
            raise TypeError(f"{type(law).__name__} needs gradient_variables(u), or it has no gradient_flux")
        if values is None:
            return
        self.keep("gradient_variables", 0, self.listed(values, count, "gradient_variables"))
        gradients = np.split(self.tape.inputs("v", self.ndim * count), self.ndim)
        for axis in range(self.ndim):
            flux = call(law, "gradient_flux", self.u[:count], gradients, axis)
            self.keep("gradient_flux", axis, self.listed(flux, count, "gradient_flux"))
        most = self.listed(call(law, "gradient_diffusivity", self.u), 1, "gradient_diffusivity")
        self.keep("gradient_diffusivity", 0, most)

    def _with_force(self, edge: np.ndarray, axis: int) -> np.ndarray:
        """The flux through a cell's edge, as the cell feels it while nothing else happens there."""
        force = call(self.law, "face_force", edge, edge, self.u, axis)
        flux = self.tape.row(self.flux(edge, axis))
        return flux if force is None else flux + self.listed(force, self.count, "face_force")

    def keep_half_step(self, axis: int, balance: Balance | None) -> None:
        u, rises, conserved = self.u, self.rises(), self.conserved
        self.keep_limited_jump()
        middle = self.limited(u)
        edges: Any = middle - rises, middle + rises
        if self.has_limited:
            own = call(self.law, "limited_edges", (self.w, u, self.tape.inputs("x", self.width)), edges)
            edges = [self.state(edge, "limited_edges") for edge in self.listed(own, 2, "limited_edges")]
        entering, leaving = (self._with_force(conserved(edge), axis) for edge in edges)
        change = [(one - other) * self.ratio / 2 for one, other in zip(entering, leaving, strict=True)]
        # The edges change alike in the limited variables, so that a thin one gets no wild speed.
        rates = [self.tape.derivatives(list(middle), variable) for variable in u[: self.count]]
        shift = [dot(row, change) for row in zip(*rates, strict=True)]
        moved = conserved(middle + shift)
        if named := self._after_sources(u, moved, axis, self.dt / 2):
            made = self.limited(self.tape.row([*list(named.values())[-1], *moved[self.count :]]))
            is_wet = u[0] > 0 if self.law.can_run_dry else True
            shift = shift + np.where(is_wet, made - self.limited(moved), 0)
        later = [conserved(values + shift) for values in (*edges, middle)]
        self.keep("half_step", axis, [entry for state in later for entry in state])
        if self.law.can_run_dry and self.has_limited:
            depth, *others = middle
            self.keep("deepened", 0, list(conserved([depth + self.v[0], *others])))
        if balance is not None and balance.drag is not None and ("face_force", axis) in self.results:
            sides = self.listed(balance.drag, 2, "face_balance's drag")
            self.keep(
                "drag",
                axis,
                [f for side in sides for f in self.listed(side, self.count, "face_balance's drag")],
            )

    def keep_viscosity(self) -> None:
        """A polynomial law's counts as a diffusivity."""
        if isinstance(self.law, ConservationLaw) and self.law.linear:
            own = self.results.get(("diffusivity", 0))
            self.keep("diffusivity", 0, [(self.tape.step(own[0]) if own else 0) - self.law.linear[0]])


def record_for_sweeps(law: Law, ndim: int, background: int, needs: Needs) -> Recorded:
    splitter = _Splitter(law, ndim, background)
    splitter.keep_all()
    if needs_stages(law):
        splitter.refuse_what_needs_sweeps(needs)
        splitter.keep_linear()
        return splitter.finished()
    splitter.keep_viscosity()
    splitter.keep_gradient_fluxes()
    for axis in range(ndim):
        balance = splitter.balance(axis, splitter.dt)
        follows_waves = splitter.follows_waves(balance)
        if follows_waves:
            splitter.keep_waves_at_face(axis, balance)
        if ("share", axis) in splitter.results or needs.solids or not follows_waves:
            splitter.keep_half_step(axis, balance)
        splitter.keep_sources(axis)
        if needs.stretches or needs.solids:
            keep_copies(splitter, axis)
        if needs.stretches:
            keep_stretches(splitter, axis)
    return splitter.finished()
