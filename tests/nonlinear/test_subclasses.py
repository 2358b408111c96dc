"""Whatever a subclass of a law says takes effect, or is refused by name. Few of these need a kernel."""

import copy
import dataclasses
import functools
import operator
import pickle
from dataclasses import dataclass, field

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastifd as ifd
from fastifd import nonlinear
from fastifd.nonlinear import Burgers, ConservationLaw, Euler, Law, ShallowWater
from fastifd.nonlinear._laws.problem import Problem

pytestmark = pytest.mark.filterwarnings("error")
GRID = ifd.Grid(32)
SCHEMES = nonlinear.IFD, nonlinear.FiniteVolume, nonlinear.OneStepIFD


class Wind(Law):
    speed: float = 1.5
    components = ("u",)

    def flux(self, u, axis):
        return self.speed * u


def child(*bases, **members):
    return type("Mine", bases, members)


def recorded(law, name, u, **inputs):
    """What the kernels would compute in one cell."""
    return Problem(law, GRID, None).recorded(name, u=np.array(u, float), **inputs)


def copies(law):
    return copy.copy(law), copy.deepcopy(law), pickle.loads(cloudpickle.dumps(law))


@pytest.mark.parametrize(
    ("base", "name", "value", "other"),
    [
        (Euler, "gamma", 5 / 3, 1.2),
        (ShallowWater, "gravity", 3.71, 1.62),
        (ShallowWater, "bottom", np.arange(32.0), np.ones(32)),
        (Wind, "speed", 2.5, 3.5),
        (Burgers, "viscosity", 0.5, 0.25),
    ],
)
def test_a_plain_attribute_sets_the_default_of_a_parameter(base, name, value, other):
    direct = child(base, **{name: value})
    for kind in (direct, child(direct), child(type("Mixin", (), {name: value}), base)):
        for law, expected in ((kind(), value), (kind(**{name: other}), other)):
            nonlinear.IFD(law, GRID)
            for one in (law, *copies(law)):
                state = base(**{name: expected}).__getstate__() | {name: expected}
                assert all(np.array_equal(getattr(one, key), state[key]) for key in state)


def test_such_a_default_is_checked():
    with pytest.raises(ValueError, match="gamma must be above 1"):
        child(Euler, gamma=0.5)()


def test_a_new_parameter_needs_no_annotation():
    for base in (Wind, Burgers):
        kind = child(base, rate=2.0, source=lambda self, u, x, t: -self.rate * u)
        assert [recorded(law, "source", [1], x=[0], t=[0]) for law in (kind(), kind(rate=3))] == [-2, -3]
        with pytest.raises(TypeError, match="rat"):
            kind(rat=3)


def test_a_method_replaces_a_parameter():
    plume = child(Wind, __annotations__={"diffusivity": float}, diffusivity=0.5)
    assert recorded(child(plume, diffusivity=lambda self, u: u[0] ** 2)(), "diffusivity", [3]) == 9


def test_components_rename_those_of_a_base():
    assert child(ShallowWater, components=("h", "q"))().components_in(1) == ("h", "q")


@pytest.mark.parametrize("base", [Wind, Burgers])
def test_what_a_constructor_stores_is_kept(base):
    class Damped(base):
        rate = 0.0

        def __init__(self, lifetime):
            super().__init__()
            self.rate = 1 / lifetime

        def source(self, u, x, t):
            return -self.rate * u

    class Fed(Damped):
        food: float = 0.0

        def source(self, u, x, t):
            return super().source(u, x, t) + self.food

    for law, expected in ((Damped(0.5), -2), (Fed(0.25, food=1.0), -3)):
        assert all(recorded(one, "source", [1], x=[0], t=[0]) == expected for one in copies(law))
        assert all(one == law for one in copies(law))
    assert Damped(0.25) != Damped(0.5) != base()


def test_a_cached_property_is_no_parameter():
    kind = child(Wind, double=functools.cached_property(lambda self: 2 * self.speed))
    assert (used := kind()).double == 3
    assert used == kind()


@pytest.mark.parametrize("base", [Wind, Burgers])
def test_post_init_may_store_what_it_derives(base):
    class Derived(base):
        lifetime: float = 0.5

        def __post_init__(self):
            self.rate = 1 / self.lifetime

    assert [one.rate for one in copies(Derived(lifetime=0.25))] == [4] * 3


def test_a_finished_law_is_frozen():
    for law, name in ((Wind(), "speed"), (Wind(), "sped"), (Euler(), "gamma"), (Burgers(), "linear")):
        with pytest.raises(dataclasses.FrozenInstanceError, match=name):
            setattr(law, name, 2.0)


@pytest.mark.parametrize("base", [ShallowWater, Burgers])
@pytest.mark.parametrize("options", [{}, {"frozen": True}, {"eq": False}, {"kw_only": True}])
def test_dataclass_changes_nothing(base, options):
    @dataclass(**options)
    class Mine(base):
        rate: float = 2.0
        table: np.ndarray = field(default_factory=lambda: np.ones(3))

    class Later(Mine):
        rate = 4.0

    law = Mine(rate=3.0)
    assert (Mine().rate, law.rate, Later().rate, Later().table.sum()) == (2, 3, 4, 3)
    assert all(one == law and one.rate == 3 for one in copies(law))
    assert law in {law}
    assert nonlinear.IFD(law, GRID).law is law
    assert dataclasses.replace(Euler(), gamma=2).gamma == 2


def test_coefficients_may_be_attributes():
    assert child(ConservationLaw, flux=(0, 0, 0.5), linear=(-0.04,))() == Burgers(0.04)

    class Thick(Burgers):
        viscosity = 0.5

        def __init__(self):
            super().__init__(self.viscosity)

    assert nonlinear.Spectral(Thick(), GRID).law == Burgers(0.5)


def test_a_plain_diffusivity_adds_to_a_polynomial_law():
    law, data = child(ConservationLaw, diffusivity=0.25)((), (-0.25,)), np.sin(GRID.centers)[None]
    assert recorded(child(Burgers, diffusivity=0.5)(0), "diffusivity", [1]) == 0.5
    with pytest.raises(ValueError, match="Spectral cannot take the diffusivity"):
        nonlinear.Spectral(law, GRID)
    later = nonlinear.FiniteVolume(law, GRID, dt=0.02).forecast(data, 2.0)
    assert_allclose(later, data / np.e, atol=1e-4)


def test_a_diffusivity_that_may_be_in_the_coefficients_is_named():
    class Retarded(ConservationLaw):
        def __init__(self, diffusivity, retardation):
            super().__init__((), (-diffusivity / retardation,))
            self.diffusivity = diffusivity

    nonlinear.Spectral(Retarded(0.5, 1.0), GRID)
    with pytest.warns(UserWarning, match="Retarded.diffusivity = 0.5 is taken to be part of linear"):
        nonlinear.FiniteVolume(Retarded(0.5, 2.0), GRID)


class Drifting(ShallowWater):
    def flux(self, u, axis):
        return [f + 50 * one for f, one in zip(super().flux(u, axis), u, strict=False)]

    def wave_speeds(self, u, axis):
        return [speed + 50 for speed in super().wave_speeds(u, axis)]


def test_an_inherited_riemann_solver_does_not_hide_a_new_flux():
    left, right = [2.0, 1.0], [1.0, 0.0]
    assert_allclose(recorded(Drifting(), "face_flux", left, v=right), Drifting().flux(np.array(left), 0))
    for base, u, v in ((ShallowWater, left, right), (Euler, [1, 0, 2.5], [0.125, 0, 0.25])):
        same = child(base, flux=lambda self, u, axis, base=base: [1.0 * f for f in base.flux(self, u, axis)])
        assert_allclose(recorded(same(), "face_flux", u, v=v), recorded(base(), "face_flux", u, v=v))


@pytest.mark.parametrize("module", ["mine", "fastifd.mine"])
def test_only_a_class_that_says_it_is_vetted_is_recorded_once(module):
    speed = 1.0

    class Vetted(Wind, vetted=True):
        __module__ = module

        def flux(self, u, axis):
            return speed * u  # which breaks the promise, and so shows when it is run

    heir, with_such_a_field = child(Vetted, __module__=module), child(Vetted, vetted=True)
    laws = Vetted(), heir(), with_such_a_field()
    assert [recorded(law, "flux", [1]) for law in laws] == [1, 1, 1]
    speed = 2.0
    assert [recorded(law, "flux", [1]) for law in laws] == [1, 2, 2]


def test_the_source_of_a_vetted_law_counts():
    class Fed(Burgers, vetted=True):
        def source(self, u, x, t):
            return 1 + 0 * u

    assert Fed() != Burgers()
    with pytest.raises(ValueError, match="Spectral cannot take the source"):
        nonlinear.Spectral(Fed(), GRID)
    assert_allclose(nonlinear.FiniteVolume(Fed(), GRID).forecast(np.full((1, 32), 1e-3), 2.0), 2.001)


def set_later(name, value):
    def __init__(self):
        Burgers.__init__(self)
        setattr(self, name, value)

    return child(Burgers, __init__=__init__, viscosity=0.04)()


def stepped(law):
    return nonlinear.FiniteVolume(law, GRID)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: child(Burgers, flux=lambda self, u, axis: u), "Mine.flux cannot be a method"),
        (lambda: stepped(child(Burgers, flux=(0, 1))()), r"sets flux = \(0, 1\)"),
        (lambda: stepped(child(Burgers, linear=(-1,))()), r"sets linear = \(-1,\)"),
        (lambda: stepped(set_later("flux", (0, 1))), "Mine.flux was not set by"),
        (lambda: stepped(set_later("viscosity", 1)), "sets viscosity = 1"),
        (lambda: child(Euler, gamma=property(lambda self: 2)), "Mine.gamma is a parameter"),
        (lambda: dataclass(slots=True)(child(Euler)), "slots"),
        (lambda: stepped(child(Wind, source=0.5)()), r"must be a method source\(self, u, x, t\)"),
        (lambda: stepped(child(Wind, jump=lambda self, left, right: [0])()), "jump would be ignored"),
        (lambda: stepped(Drifting(bottom=np.ones(32))), "face_flux and face_force that it inherits"),
    ],
)
def test_what_cannot_take_effect_is_refused(build, message):
    with pytest.raises(TypeError, match=message):
        build()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("base", "name", "value", "meant"),
    [
        (Wind, "sources", lambda self, u, x, t: -u, "source"),
        (Burgers, "Source", staticmethod(lambda u, x, t: -u), "source"),
        (Wind, "diffusion", lambda self, u: 0.1, "diffusivity"),
        (Wind, "diffusivty", 0.1, "diffusivity"),
        (Wind, "can_rundry", True, "can_run_dry"),
        (Euler, "fulx", lambda self, u, axis: u, "flux"),
        (Euler, "wave_speed", lambda self, u, axis: (0, 1), "wave_speeds"),
        (Euler, "faceFlux", lambda self, left, right, axis: left, "face_flux"),
    ],
)
def test_a_misspelled_hook_is_refused(scheme, base, name, value, meant):
    with pytest.raises(TypeError, match=f"Mine.{name} is never used; did you mean {meant}"):
        scheme(child(base, **{name: value})(), GRID)


@pytest.mark.parametrize(
    ("name", "value"),
    [("gama", 1.2), ("source_term", lambda self, u, x, t: u), ("sources", lambda self, q, place, time: q)],
)
def test_what_may_be_misspelled_is_named(name, value):
    with pytest.warns(UserWarning, match=f"Mine.{name} is never used"):
        stepped(child(Euler, **{name: value})())


def total_of(law, u):
    return sum(law.fluxes(u, 0))


def test_helpers_are_left_alone():
    class Parts(Wind):
        def fluxes(self, u, axis):
            return u, 2 * u

        def sources(self):
            return "a paper"

        def position(self, u):
            return u

        def _source(self, u, x, t):
            return u

        def jump(self, left, right):
            return right - left

        def face_flux(self, left, right, axis):
            return 3 * right - 3 * self.jump(left, right)

    assert stepped(child(Parts, flux=lambda self, u, axis: self.fluxes(u, axis)[0])())
    assert stepped(child(Parts, positive=lambda self, u: {"u": total_of(self, u)[0]})())
    assert stepped(child(Wind, source=lambda self, u, x, t: u, sources=lambda self, u, x, t: u)())


def through_helper(u):
    total = 1.5 * u
    operator.iadd(total, u)
    return total


def through_out(u):
    total = 1.5 * u
    np.add(total, u, out=total)
    np.clip(total, 0.5, None, out=total[:])
    return total


def on_the_argument(u):
    u *= 2
    u[0] += 1
    return u


def guarded_quotient(u):
    ratio = np.zeros_like(u[0])
    np.divide(1, u[0], out=ratio, where=u[0] > 0.5)
    return [ratio]


def guarded_row(u):
    return np.divide(1, u, out=np.ones_like(u), where=u > 0.5)


def on_a_number(u):
    first = 2 * u[0]
    second = first
    second += 1
    return [first * second]


def into_floats(u):
    total = np.zeros(1)
    total += u[0]
    return total


def clipped(u):
    (x,) = u
    return np.clip(u, a_min=0.2, a_max=x * x) + u.clip(max=0.3) + x.clip(0.1) + np.clip(0.5, None, a_max=x)


def with_flux(function):
    return child(Wind, flux=lambda self, u, axis: function(u))()


@pytest.mark.parametrize(
    "flux",
    [
        *(through_helper, through_out, on_the_argument, guarded_quotient, guarded_row, on_a_number),
        *(into_floats, clipped),
    ],
)
@given(st.floats(-2, 2))
def test_updates_in_place_act_as_in_numpy(flux, u):
    assert_allclose(recorded(with_flux(flux), "flux", [u]), flux(np.array([u])), atol=1e-15)


@given(st.floats(-2, 2))
def test_clip_takes_min_and_max(u):
    law = with_flux(lambda u: np.clip(u, min=0.5) + np.clip(u[0], max=0.25) + np.clip(u[0], min=0, max=1))
    assert recorded(law, "flux", [u]) == max(u, 0.5) + min(u, 0.25) + min(max(u, 0), 1)


@pytest.mark.parametrize("start", [lambda u: 1.5 * u[0], lambda u: np.zeros(1)])
@pytest.mark.parametrize("update", [operator.iadd, lambda total, part: np.add(total, part, out=total)])
def test_an_update_that_would_be_lost_is_refused(start, update):
    def flux(u):
        update(total := start(u), u[0])
        return total

    with pytest.raises(TypeError, match=r"by out= or an operator such as \+="):
        stepped(with_flux(flux))
