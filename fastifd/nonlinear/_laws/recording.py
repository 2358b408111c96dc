"""Record a law's methods once, for the kernels and for NumPy."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastifd_kernels._nonlinear.laws.formulas import Formulas

from .base import Law, call, hll_flux, is_outdated, vector_names
from .expressions import Tape, plain
from .hook_types import Characteristic, Values
from .polynomial import ConservationLaw, has_own_diffusivity
from .tables import Table
from .varying import Given, Part, Varying, table_of

MOST_COMPONENTS = 32  # with the background; compiling grows with their square
_SIZES = 10.0 ** np.arange(-3, 6)  # of made-up states, as no unit is known
_MISMATCH = 1e-6


class Needs(NamedTuple):
    """What a problem has besides its law, for which more must be recorded."""

    solids: bool = False
    stretches: bool = False


class Recorded(NamedTuple):
    """The formulas of a law, by name, with the arguments that they take:

    flux, positive, diffusivity             u
    speeds                                  u; the slowest and the fastest, or a scalar's only one
    source                                  u, x, t
    face_flux, jump                         u on the left, and v on the right
    face_force                              u at the edge, v facing it, and w in the cell
    strengths, changes                      v split into the waves of the state u, and put together again
    sizes                                   of the terms that make the strengths of u itself
    steepening, may_sharpen, variables      u
    linear                                  u; a polynomial law's coefficients, if they vary
    """

    formulas: Formulas
    constants: np.ndarray
    positive_names: tuple[str, ...]
    has_eigenvectors: bool
    variable_names: tuple[str, ...]
    parameters: list[Table]  # of the numbers that vary
    entries: list[tuple[Given, int]]  # where those are taken from
    source_names: tuple[str, ...] = ()  # of the sweeps' sources

    def __call__(self, name: str, axis: int = 0, **inputs: Any) -> np.ndarray:
        """A formula on arrays, with its results along the first axis. The parameters come last in u."""
        return np.array(
            np.broadcast_arrays(inputs["u"][0], *self.results(name, axis, inputs))[1:], np.float64
        )

    def results(
        self, name: str, axis: int, inputs: dict[str, Any], picks: Sequence[int] | None = None
    ) -> list[Any]:
        """The same or some of them, each in whatever shape it comes."""

        def operate(operation: str, *operands: Any) -> Any:
            if not operation.startswith("logical"):  # NumPy would add two truths as "or"
                operands = tuple(np.asarray(operand, np.float64) for operand in operands)
            return getattr(np, operation)(*operands)

        u, steps = inputs["u"], self.formulas.results[name, axis]
        inputs = {"parameters": u[len(u) - len(self.parameters) :]} | inputs
        with np.errstate(all="ignore"):
            wanted = steps if picks is None else [steps[i] for i in picks]
            return self.formulas.evaluate(wanted, operate, self.constants, inputs)


def tables_at(entries: list[tuple[Given, int]]) -> list[Table]:
    return [table_of(Part(whole, np.array(entry))) for whole, entry in entries]


def made_up_states(width: int, count: int) -> np.ndarray:
    """[size, component or background field, state]. The first and last of several components are largest."""
    steps = np.sqrt(np.arange(2, 2 + width) + 0.1)[:, None]
    u = 2 * (steps * np.arange(1, count + 1) % 1) - 1
    u[[0, -1]] += 1.5 * (width > 1)
    return _SIZES[:, None, None] * u


def dot(row: Sequence[Any], column: Values) -> Any:
    return sum(one * other for one, other in zip(row, column, strict=True))


def sign_of(wave: Characteristic) -> Any:
    """Its steepening. One that is a number becomes part of the code."""
    sign = 0 if wave.steepening is None else wave.steepening
    return int(np.sign(float(sign))) if isinstance(sign, numbers.Real) else sign


class Recorder:
    def __init__(self, law: Law, ndim: int, background: int) -> None:
        self.law, self.tape, self.results = law, Tape(), dict[tuple[str, int], tuple[int, ...]]()
        self.ndim, self.count = ndim, len(law.components_in(ndim))
        self.positive_names: tuple[str, ...] = ()
        self.variable_names: tuple[str, ...] = ()
        self.source_names: tuple[str, ...] = ()
        self.has_eigenvectors, self.passive = False, 0
        self.width = self.count + background
        self.u, self.v, self.w = (self.tape.inputs(name, self.width) for name in "uvw")
        for array in (self.u, self.v, self.w):
            array.setflags(write=False)

    def listed(self, values: Any, count: int, method: str) -> list[Any]:
        is_row = isinstance(values, np.ndarray | Varying) and values.ndim == 1
        is_sequence = is_row or isinstance(values, list | tuple)
        if not is_sequence and count == 1 and values is not None:
            return [values]
        if not is_sequence or len(values) != count:
            came = f"{len(values)}" if is_sequence else repr(values)
            raise ValueError(f"{type(self.law).__name__}.{method} must give {count} values, got {came}")
        return list(values)

    def keep(self, name: str, axis: int, values: Sequence[Any]) -> None:
        self.results[name, axis] = tuple(self.tape.expression(value).index for value in values)

    def keep_optional(self, name: str, axis: int, values: Any) -> None:
        if values is not None:
            self.keep(name, axis, self.listed(values, self.count, name))

    def flux(self, u: np.ndarray, axis: int) -> list[Any]:
        return self.listed(call(self.law, "flux", u, axis), self.count, "flux")

    def speeds(self, u: np.ndarray, axis: int) -> list[Any]:
        if self.width == 1:
            return self.tape.derivatives(self.flux(u, axis), u[0])
        if (speeds := call(self.law, "wave_speeds", u, axis)) is None:
            raise TypeError(
                f"{type(self.law).__name__} is a system, so it must define wave_speeds(u, axis), which gives "
                "its slowest and fastest wave's speed"
            )
        return self.listed(speeds, 2, "wave_speeds")

    def solves_another_flux(self, axis: int) -> bool:
        """Whether `face_flux` misses `flux` between equal states. It leaves its steps on the tape."""
        if (solved := call(self.law, "face_flux", self.u, self.u, axis)) is None:
            return False
        self.keep("both", axis, [*self.flux(self.u, axis), *self.listed(solved, self.count, "face_flux")])
        self.keep_positive()
        recorded, u = self.finished(), np.hstack(list(made_up_states(self.width, 32)))
        u = np.vstack([u, *(np.full(u.shape[1], table.values[0]) for table in recorded.parameters)])
        if self.positive_names:
            u = u[:, (recorded("positive", u=u) > 0).all(0)]
        ours, theirs = np.split(np.nan_to_num(recorded("both", axis, u=u), posinf=0, neginf=0), 2)
        return bool((abs(ours - theirs) > _MISMATCH * abs(ours).max(0)).any())

    def own_face_flux(self, axis: int) -> Any:
        """None if it is inherited, and knows nothing of the flux that a subclass has defined."""
        law, background = self.law, self.width - self.count
        may_differ = not isinstance(law, ConservationLaw) and is_outdated(law, "face_flux", "flux")
        if not may_differ or not Recorder(law, self.ndim, background).solves_another_flux(axis):
            return call(law, "face_flux", self.u, self.v, axis)
        if call(law, "face_force", self.u, self.v, self.w, axis) is not None:
            raise TypeError(
                f"{type(law).__name__} has a flux of its own, which the face_flux and face_force that it "
                "inherits do not use; define those too"
            )
        return None

    def face_flux(self, axis: int) -> Any:
        left, right = self.u, self.v
        if (own := self.own_face_flux(axis)) is not None or self.width == 1:
            return own
        slow, fast = zip(self.speeds(left, axis), self.speeds(right, axis), strict=True)
        fluxes = self.flux(left, axis), self.flux(right, axis)
        return hll_flux(left, right, fluxes, np.minimum(*slow), np.maximum(*fast))

    def _componentwise(self) -> list[Characteristic]:
        """Each component stands in for a wave. It mixes the true ones, so sharpening would make it ring."""
        return [Characteristic(row, row, None) for row in np.eye(self.width, dtype=int).tolist()]

    def waves(self, u: np.ndarray, axis: int) -> list[Characteristic]:
        """The law's own, with their vectors as lists."""
        waves = self.listed(call(self.law, "eigenvectors", u, axis), self.width, "eigenvectors")
        if not all(isinstance(wave, Characteristic) for wave in waves):
            raise TypeError(
                f"{type(self.law).__name__}.eigenvectors must give a Characteristic for each wave"
            )
        return [
            dataclasses.replace(
                wave,
                left=self.listed(wave.left, self.width, "eigenvectors' left"),
                right=self.listed(wave.right, self.width, "eigenvectors' right"),
            )
            for wave in waves
        ]

    def keep_waves(self, axis: int) -> None:
        self.has_eigenvectors = call(self.law, "eigenvectors", self.u, axis) is not None
        waves = self.waves(self.u, axis) if self.has_eigenvectors else self._componentwise()
        lefts, rights = [wave.left for wave in waves], [wave.right for wave in waves]
        self.keep("strengths", axis, [dot(left, self.v) for left in lefts])
        self.keep("changes", axis, [dot(row, self.v) for row in zip(*rights, strict=True)])
        self.keep("sizes", axis, [sum(abs(a * b) for a, b in zip(row, self.u, strict=True)) for row in lefts])
        self.keep("may_sharpen", axis, [wave.steepening is not None for wave in waves])
        self.keep("steepening", axis, list(map(sign_of, waves)))

    def keep_diffusivity(self) -> None:
        given: Any = self.law.diffusivity
        if isinstance(self.law, ConservationLaw) and not has_own_diffusivity(self.law):
            return
        values = call(self.law, "diffusivity", self.u) if callable(given) else given
        if values is not None and not isinstance(values, list | tuple) and not getattr(values, "ndim", 0):
            value = plain(values)
            values = None if isinstance(value, numbers.Real) and not value else [value] * self.count
        self.keep_optional("diffusivity", 0, values)

    def keep_positive(self) -> None:
        named = call(self.law, "positive", self.u)
        if named is not None and not isinstance(named, Mapping):
            raise TypeError(f"{type(self.law).__name__}.positive must give a dict by name, got {named!r}")
        if self.law.can_run_dry and not named:
            raise TypeError(f"{type(self.law).__name__} can run dry, so its depth must be in positive(u)")
        if named:
            self.keep("positive", 0, list(named.values()))
        self.positive_names = tuple(named or ())

    def keep_variables(self) -> None:
        """The components come first. A velocity brings its speed."""
        law, named = self.law, dict(zip(self.law.components_in(self.ndim), self.u, strict=False))
        is_apt = not is_outdated(law, "cell_variables", "components_in", "background")
        own = call(law, "cell_variables", self.u) if is_apt else None
        if own is not None and not isinstance(own, Mapping):
            raise TypeError(f"{type(law).__name__}.cell_variables must give a dict by name, got {own!r}")
        for name, value in (own or {}).items():
            is_vector = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
            parts = self.listed(value, self.ndim, f"cell_variables' {name}") if is_vector else [value]
            named |= dict(zip(vector_names(str(name), len(parts)), parts, strict=True))
            if name == "velocity":
                named.setdefault("speed", np.sqrt(dot(parts, parts)) if parts[1:] else abs(parts[0]))
        self.keep("variables", 0, list(named.values()))
        self.variable_names = tuple(named)

    def keep_all(self) -> None:
        law, u, v, w = self.law, self.u, self.v, self.w
        if self.width > MOST_COMPONENTS:
            raise ValueError(f"a law has at most {MOST_COMPONENTS} components, got {self.width}")
        for axis in range(self.ndim):
            self.keep("flux", axis, self.flux(u, axis))
            self.keep("speeds", axis, self.speeds(u, axis))
            self.keep_optional("face_flux", axis, self.face_flux(axis))
            self.keep_optional("face_force", axis, call(law, "face_force", u, v, w, axis))
            if self.width > 1:
                self.keep_waves(axis)
        if self.width > 1:
            self.keep("jump", 0, self.listed(call(law, "jump", u, v), self.width, "jump"))
        place, (time,) = self.tape.inputs("x", self.ndim), self.tape.inputs("t", 1)
        self.keep_optional("source", 0, call(law, "source", u, place, time))
        self.keep_diffusivity()
        self.keep_positive()
        self.keep_variables()
        self.tape.check_updates(index for indices in self.results.values() for index in indices)

    def refuse_what_needs_sweeps(self, needs: Needs) -> None:
        law, u = self.law, self.u
        found = [*(call(law, "sweep_sources", u, self.v, 0, self.tape.inputs("t", 2)[1]) or ())]
        found += ["tracers"] * bool(call(law, "passive_count"))
        found += ["viscous fluxes"] * (call(law, "gradient_variables", u) is not None)
        found = [f"the {' and '.join(found)} of {type(law).__name__}"] if found else []
        found += ["solid cells"] * needs.solids
        found += ["a Discharge, a Level, an outfall, a no-slip side or a stretch of a side"] * needs.stretches
        if found:
            raise ValueError(f"only the sweeps of OneStepIFD take {found[0]}")

    def finished(self) -> Recorded:
        background, can_run_dry = self.width - self.count, bool(self.law.can_run_dry)
        formulas = Formulas(
            tuple(self.tape.steps), self.results, self.count, background, can_run_dry, self.passive
        )
        constants = np.array(self.tape.constants, np.float64)
        entries, names = list(self.tape.parameters), self.variable_names
        return Recorded(
            formulas,
            constants,
            self.positive_names,
            self.has_eigenvectors,
            names,
            tables_at(entries),
            entries,
            self.source_names,
        )


def record(law: Law, ndim: int, background: int, needs: Needs) -> Recorded:
    """`background` counts the fields that follow the components."""
    recorder = Recorder(law, ndim, background)
    recorder.keep_all()
    recorder.refuse_what_needs_sweeps(needs)
    return recorder.finished()


def record_jacobians(law: Law, ndim: int, background: int) -> Recorded:
    """The one formula "jacobian", as [by component, of component]."""
    recorder = Recorder(law, ndim, background)
    tape, variables = recorder.tape, recorder.u[: recorder.count]
    for axis in range(ndim):
        slopes = [slope for u in variables for slope in tape.derivatives(recorder.flux(recorder.u, axis), u)]
        recorder.keep("jacobian", axis, slopes)
    return recorder.finished()
