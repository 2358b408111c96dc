"""Laws that a user writes: any flux, systems, sources and diffusion."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flow_cases import GAS, WATER, each_scheme, error, order, tube, two_states
from flow_solutions import entropy_solution, origins, shock_tube, smooth_means
from nonlinear_cases import STORED, smooth_fields

import fastifd as ifd
from fastifd import nonlinear

slow = pytest.mark.slow


class BuckleyLeverett(nonlinear.Law):
    ratio: float = 0.5
    components = ("saturation",)

    def flux(self, u, axis):
        (s,) = u
        return [s**2 / (s**2 + self.ratio * (1 - s) ** 2)]


def law_of(flux=lambda u, axis: [0], components=("u",), **more):
    """A law whose methods are these plain functions."""
    methods = {
        name: staticmethod(one) if callable(one) else one for name, one in (more | {"flux": flux}).items()
    }
    return type("Mine", (nonlinear.Law,), methods | {"components": components})()


def kinked(u, axis=0):
    """Of Kurganov, Petrova and Popov, where sharp reconstructions are known to keep a false shock."""
    return np.where(u < 0.5, u * (1 - u) / 4, u * u / 2 - u / 2 + 3 / 16)


NON_CONVEX = {
    "Buckley-Leverett": (BuckleyLeverett(), 1, 0, 0.25),
    "thin oil": (BuckleyLeverett(0.02), 1, 0, 0.1),
    "imbibition": (BuckleyLeverett(0.25), 0, 1, 0.25),
    "kinked, rising": (law_of(kinked), 0, 1, 0.8),
    "kinked, falling": (law_of(kinked), 1, 0, 0.8),
    "cubic at rest": (law_of(lambda u, axis: u**3 - u), -1, 1, 0.2),
    "quartic": (nonlinear.ConservationLaw((1, 0, -1.25, 0, 0.25)), 2, -2, 0.12),
}


def quick_only(choice, cases):
    """Each law and scheme compiles a kernel of its own."""
    return [pytest.param(case, marks=() if case == choice else slow) for case in cases]


SOLVERS = quick_only(nonlinear.OneStepIFD, [nonlinear.FiniteVolume, nonlinear.IFD, nonlinear.OneStepIFD])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", quick_only("Buckley-Leverett", NON_CONVEX))
def test_a_non_convex_flux_converges_to_the_entropy_solution(solver, name):
    law, left, right, t = NON_CONVEX[name]

    def miss(cells):
        later = solver(law, tube(cells)).forecast([np.where(tube(cells).centers < 0.5, left, right)], t)
        return error(later, entropy_solution(lambda u: law.flux(u[None], 0)[0], left, right, cells, t))

    assert miss(3200) < min(miss(200) / 6, 1e-3 * abs(left - right))


class Braking(nonlinear.Law):
    """Along a characteristic, u falls to u / (1 + u t), and travels log(1 + u t)."""

    components = ("u",)

    def flux(self, u, axis):
        return [u[0] ** 2 / 2]

    def source(self, u, x, t):
        return [-(u[0] ** 2)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_nonlinear_flux_and_source_converge_at_second_order(solver):
    def at_first(x):
        return 1 + 0.2 * np.sin(2 * np.pi * x)

    def solution(x, t):
        u = at_first(origins(x, lambda start: np.log1p(at_first(start) * t)))
        return (u / (1 + u * t))[None]

    def miss(cells):
        start, exact = (smooth_means(lambda x, t=t: solution(x, t), cells) for t in (0, 0.5))
        return error(solver(Braking(), tube(cells, "periodic")).forecast(start, 0.5), exact)

    assert order([miss(160), miss(640)]) / 2 == pytest.approx(2, abs=0.15)


FUNCTIONS = [
    *(
        np.exp,
        np.exp2,
        np.expm1,
        np.log,
        np.log2,
        np.log10,
        np.log1p,
        np.sqrt,
        np.cbrt,
        np.square,
        np.reciprocal,
    ),
    *(
        np.sin,
        np.cos,
        np.tan,
        np.arcsin,
        np.arccos,
        np.arctan,
        np.sinh,
        np.cosh,
        np.tanh,
        np.arcsinh,
        np.arctanh,
    ),
    lambda u: np.arccosh(2 + u) + np.hypot(u, 2) + np.arctan2(u, 1 - u) + np.logaddexp(u, 0.3),
    lambda u: u**1.5 + u**-2 + u**0.7 + 2**u + u**u + (u - 1) ** 17 + (-u) ** 3.0,
    lambda u: (
        abs(u - 0.5) + np.minimum(u, 0.3) + np.maximum(0.6, u) + np.clip(u, 0.2, 0.7) + np.clip(u, None, 0.4)
    ),
    lambda u: np.where((u > 0.3) & ~(u >= 0.6) | (u == 2), u, -u) + (u < 0.5) * u + np.heaviside(u - 0.4, 1),
    lambda u: np.floor(3 * u) + np.ceil(u) + u % 0.3 + np.fmod(u, 0.4) + np.sign(u - 0.5) + np.ones_like(u),
]


@slow
def test_elementwise_functions_and_their_derivatives():
    """Each is the source of one component, which a very short step reveals."""
    count, u = len(FUNCTIONS), np.linspace(0.113, 0.887, 12)
    law = law_of(
        lambda u, axis: [0] * (count + 1),
        tuple(map(str, range(count + 1))),
        wave_speeds=lambda u, axis: (0, 0),
        source=lambda u, x, t: [*(function(u[-1]) for function in FUNCTIONS), 0],
    )
    later = nonlinear.FiniteVolume(law, ifd.Grid(12)).forecast([*np.zeros((count, 12)), u], 1.0)
    assert np.allclose(later[:-1], [function(u) for function in FUNCTIONS], rtol=1e-13, atol=1e-14)
    # A wrong speed is refused, with the right one in the message.
    for function in FUNCTIONS:
        system = law_of(
            lambda u, axis, f=function: [f(u[0]), f(u[1])], ("a", "b"), wave_speeds=lambda u, axis: (1e9, 1e9)
        )
        with pytest.raises(ValueError, match="waves run from") as caught:
            nonlinear.FiniteVolume(system, ifd.Grid(1)).forecast([[0.35], [0.35]], 1.0)
        slope = (function(np.float64(0.350001)) - function(np.float64(0.349999))) / 2e-6
        assert float(str(caught.value).split()[-1]) == pytest.approx(slope, rel=1e-5, abs=1e-6)


class PlainGas(nonlinear.Law):
    """With no more than a system must give."""

    components = "density", "momentum", "energy"

    def flux(self, u, axis):
        return GAS.flux(u, axis)

    def wave_speeds(self, u, axis):
        return GAS.wave_speeds(u, axis)


@slow
def test_a_system_needs_only_its_flux_and_speeds():
    left, right = (1, 0, 1), (0.125, 0, 0.1)
    data, exact = two_states(GAS, tube(200), left, right), shock_tube(left, right, 200, 0.2)
    ours, classic = (
        error(one(PlainGas(), tube(200)).forecast(data, 0.2), exact)
        for one in (nonlinear.IFD, nonlinear.FiniteVolume)
    )
    assert max(ours, classic) < 0.003


def acoustics(**changes):
    waves = [nonlinear.Characteristic((0.5, s), (1, s / 2), None) for s in (-1, 1)]
    methods = {
        "wave_speeds": lambda u, axis: (-2, 2),
        "eigenvectors": lambda u, axis: waves,
        "parities": lambda axis, ndim: (1, -1),
    }
    return law_of(lambda u, axis: [4 * u[1], u[0]], ("p", "v"), **methods | changes)


@slow
def test_a_system_with_eigenvectors_between_walls():
    data = np.array([abs(tube().centers - 0.3) < 0.1, np.zeros(100)])
    ours, classic = (
        error(one(acoustics(), tube(100, "wall")).forecast(data, 1.0), data)
        for one in (nonlinear.IFD, nonlinear.FiniteVolume)
    )
    assert ours < classic < 0.04


@slow
@each_scheme
@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (lambda u, x, t: -3 * u, lambda x: np.exp(-9.0) * x),
        (lambda u, x, t: [np.sin(5 * t) * x[0]], lambda x: x + x * (1 - np.cos(15)) / 5),
        (lambda u, x, t: 1e4 * (1 - u**2), lambda x: 1 + 0 * x),
    ],
    ids=["decay", "from rest", "stiff"],
)
def test_a_source_alone_sets_the_step(solver, source, exact):
    x = tube(11).centers
    assert np.allclose(
        solver(law_of(source=source), tube(11)).forecast([x], 3.0), exact(x), rtol=1e-3, atol=0
    )


@slow
def test_a_polynomial_law_takes_a_source_and_a_fitted_prior():
    class Damped(nonlinear.Burgers):
        def source(self, u, x, t):
            return [-0.5 * u[0]]

    data = 0.3 + smooth_fields(2, 32)
    for prior in (None, nonlinear.load_prior(STORED)):
        later = nonlinear.IFD(Damped(0.04), ifd.Grid(32), prior).forecast(data, 2.0)
        assert later.mean(-1) == pytest.approx(0.3 / math.e, rel=1e-4)
    with pytest.raises(ValueError, match="Spectral cannot take the source"):
        nonlinear.Spectral(Damped(), ifd.Grid(32))


@slow
@each_scheme
def test_advection_and_diffusion_in_two_dimensions(solver):
    class Plume(nonlinear.Law):
        wind: tuple = (1.0, -0.5)
        diffusivity: float = 0.05
        components = ("smoke",)

        def flux(self, u, axis):
            return self.wind[axis] * u

    def miss(law, cells, wind):
        grid = ifd.Grid((cells, 2 * cells))
        x, y = np.meshgrid(*grid.centers, indexing="ij")
        exact = np.exp(-0.05 * 5) * np.sin(x - wind[0] + 2 * (y - wind[1]))
        return error(solver(law, grid, dt=0.004).forecast([np.sin(x + 2 * y)], 1.0), [exact])

    for law, wind in ((Plume(), (1, -0.5)), (nonlinear.ConservationLaw((0, 0.7), (-0.05,)), (0.7, 0.7))):
        assert order([miss(law, cells, wind) for cells in (24, 48)]) > 3.8


@slow
@each_scheme
def test_a_porous_medium_keeps_its_front_and_its_sign(solver):
    """Barenblatt's solution of ∂t u = ∂x² u²."""
    law, grid = law_of(diffusivity=lambda u: 2 * u[0], positive=lambda u: {"u": u[0]}), ifd.Grid(100, 16.0)
    x = grid.with_shape(5000).centers - 8
    start, exact = (
        grid.average(np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3))[None] for t in (1, 4)
    )
    later = solver(law, grid).forecast(start, 3.0)
    assert later.min() >= 0
    assert error(later, exact) < 2e-4


@slow
def test_a_polynomial_law_may_keep_a_number_called_diffusivity():
    class Heat(nonlinear.ConservationLaw):
        def __init__(self, diffusivity):
            super().__init__((), (-diffusivity,))
            self.diffusivity = diffusivity

    data = np.sin(ifd.Grid(32).centers)[None]
    assert np.allclose(
        nonlinear.FiniteVolume(Heat(0.5), ifd.Grid(32)).forecast(data, 2.0), data / math.e, atol=1e-4
    )


@slow
def test_a_geostrophic_current_stays_steady_in_long_steps():
    class Rotating(nonlinear.ShallowWater):
        def source(self, u, x, t):
            return [0, 0.1 * u[2], -0.1 * u[1]]

    grid, calls = ifd.Grid((128, 2), boundary=("periodic", "open")), []
    water = Rotating(gravity=1.0, bottom=np.zeros(grid.shape))
    data = water.state(grid, lambda x, y: 1 + 1e-3 * np.sin(x), (0, lambda x, y: 1e-2 * np.cos(x)))
    counting = nonlinear.Inflow(lambda t: calls.append(t) or data)
    later = nonlinear.FiniteVolume(water, grid, ends={"y-": counting}).forecast(data, 10.0)
    assert abs(later - data).max() < 1e-6
    assert len(calls) < 1500  # three in each step, of which gravity waves need 340


@slow
def test_gravity_holds_an_atmosphere_up():
    class Heavy(nonlinear.Euler):
        def source(self, u, x, t):
            return [0, -u[0], -u[1]]

    grid = tube(200, "wall")
    data = Heavy().state(grid, lambda x: np.exp(-x), 0, lambda x: np.exp(-x))
    assert error(nonlinear.IFD(Heavy(), grid).forecast(data, 2.0), data) < 1e-4


@slow
def test_a_background_gives_a_flux_that_varies_over_the_cells():
    law = law_of(
        lambda u, axis: [u[0] * u[1]],
        wave_speeds=lambda u, axis: (u[1], u[1]),
        background=lambda grid: [np.where(grid.centers < 0.5, 2.0, 1.0)],
    )
    later = nonlinear.IFD(law, tube(40), ends={"x-": nonlinear.Inflow(1.0)}).forecast(np.zeros((1, 40)), 2.0)
    assert np.allclose(later[0], np.repeat([1, 2], 20), rtol=0, atol=1e-6)


@slow
def test_waves_drive_a_law_with_a_background():
    law = law_of(wave_speeds=lambda u, axis: (0, 0), background=lambda grid: [grid.centers])
    steady = nonlinear.Waves(2.0, 0, phase=np.pi / 2)
    later = nonlinear.FiniteVolume(law, tube(5)).forecast(np.zeros((1, 5)), 1.5, source=steady)
    assert abs(later - 3).max() < 1e-12


@slow
def test_a_source_that_empties_a_cell_is_named():
    law = law_of(source=lambda u, x, t: [-1], positive=lambda u: {"fuel": u[0]})
    with pytest.raises(ValueError, match=r"member 0 blew up at t = 0\.(5|4999).*cell 2"):
        nonlinear.FiniteVolume(law, tube(4)).forecast([[1, 1, 0.5, 1]], 1.0)


SCRIPT = """
import numpy as np, fastifd as ifd, helper
from fastifd_kernels._nonlinear.volumes.driver import advance_volumes
class Mine(ifd.nonlinear.Law):
    components = ("u",)
    def flux(self, u, axis):
        return [0]
    def source(self, u, x, t):
        return [helper.rate(x[0])]
print(ifd.nonlinear.FiniteVolume(Mine(), ifd.Grid(1, 6.0)).forecast([[0]], 1.0).round(9)[0, 0])
print(len(advance_volumes.stats.cache_hits))
"""


@slow
def test_an_edit_never_runs_stale_code_and_a_new_number_compiles_nothing(python, tmp_path):
    def run(formula):
        (tmp_path / "helper.py").write_text(f"rate = lambda x: {formula}")
        return python(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path / "cache"), PYTHONDONTWRITEBYTECODE="1").split()

    assert [run(formula) for formula in ("x + 1.5", "x * 1.5", "x * 2.5")] == [
        ["4.5", "0"],
        ["4.5", "0"],
        ["7.5", "1"],
    ]


@slow
def test_a_scheme_follows_a_change_to_what_its_law_reads():
    settings = {"rate": 0.25}
    scheme = nonlinear.FiniteVolume(law_of(source=lambda u, x, t: [settings["rate"]]), tube(1))
    assert scheme.forecast([[0]], 1.0) == pytest.approx(0.25)
    settings["rate"] = 0.75
    assert scheme.forecast([[0]], 1.0) == pytest.approx(0.75)


def swapped(u, axis):
    return [nonlinear.Characteristic((0.5, s / 2), (1, s), 0) for s in (-1, 1)]


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: law_of(lambda u, axis: [u[0] if u[0] > 0 else 0]), TypeError, "use np.where"),
        (lambda: law_of(lambda u, axis: [math.sqrt(u[0])]), TypeError, "in place of those of math"),
        (lambda: law_of(lambda u, axis: [np.mean(u[0])]), TypeError, "cannot use np.mean"),
        (lambda: law_of(lambda u, axis: [u[0] * np.ones(4)]), TypeError, "belongs in its background"),
        (lambda: law_of(lambda u, axis: [u[0], u[0]]), ValueError, "flux must give 1 values, got 2"),
        (lambda: law_of(lambda u, axis: None), ValueError, "flux must give 1 values, got None"),
        (lambda: law_of(lambda u, axis: np.log(u - 2)), ValueError, "flux must be finite.* cell 0"),
        (lambda: law_of(components="u"), TypeError, "a tuple of names"),
        (lambda: law_of(diffusivity=-1.0), ValueError, "diffusivity must not be negative"),
        (lambda: law_of(positive=lambda u: [u[0]]), TypeError, "a dict by name"),
        (lambda: acoustics(wave_speeds=lambda u, axis: None), TypeError, "must define wave_speeds"),
        (lambda: acoustics(wave_speeds=lambda u, axis: (-1, 2)), ValueError, "waves run from -2 to 2"),
        (lambda: acoustics(parities=lambda axis, ndim: None), TypeError, "a wall needs Mine.parities"),
        (lambda: acoustics(eigenvectors=swapped), ValueError, "not those of its flux"),
        (lambda: acoustics(eigenvectors=lambda u, axis: swapped(u, axis)[:1] * 2), ValueError, "inverse"),
    ],
)
def test_a_faulty_law_is_named(build, error, message):
    law = build()
    with pytest.raises(error, match=message):
        nonlinear.IFD(law, tube(4, "wall")).forecast(np.ones((len(law.components), 4)), 1.0)


@slow
@each_scheme
@pytest.mark.parametrize(("left", "right"), [(0, 4 * np.pi), (14, 1), (0.8, 11)])
def test_a_flux_that_turns_often_in_one_jump_gets_the_entropy_solution(solver, left, right):
    class Sine(nonlinear.Law):
        components = ("u",)

        def flux(self, u, axis):
            return [np.sin(u[0])]

    data = np.where(tube(800).centers < 0.5, left, right)[None]
    exact = entropy_solution(np.sin, left, right, 800, 0.4)
    assert error(solver(Sine(), tube(800)).forecast(data, 0.4), exact) < 0.05


@slow
@each_scheme
def test_friction_on_a_dry_bed_is_blamed_on_the_source(solver):
    class Rough(nonlinear.ShallowWater):
        def source(self, u, x, t):
            return [0, -0.01 * u[1] * abs(u[1]) / np.maximum(u[0], 1e-300) ** 9]

    with pytest.raises(ValueError, match="the source of Rough is too stiff"):
        solver(Rough(), tube()).forecast(two_states(WATER, tube(), (1, 0), (0, 0)), 0.1)


@slow
@each_scheme
def test_a_system_without_eigenvectors_does_not_ring(solver):
    left, right = (1, 0, 1), (0.125, 0, 0.1)
    later = solver(PlainGas(), tube(800)).forecast(two_states(GAS, tube(800), left, right), 0.2)
    variations = [abs(np.diff(u[1] / u[0])).sum() for u in (later, shock_tube(left, right, 800, 0.2))]
    assert variations[0] < 1.15 * variations[1]


@slow
@pytest.mark.parametrize(
    "hooks",
    [
        {"eigenvectors": lambda self, u, axis: [replace(w, speed=None) for w in GAS.eigenvectors(u, axis)]},
        {"eigenvectors": lambda self, u, axis: GAS.eigenvectors(u, axis)},
    ],
)
def test_eigenvectors_give_a_users_law_the_gain_of_one_step(hooks):
    left, right = (1, 0, 1), (0.125, 0, 0.1)
    data, exact = two_states(GAS, tube(), left, right), shock_tube(left, right, 100, 0.2)
    plain, own = (
        error(nonlinear.OneStepIFD(law, tube()).forecast(data, 0.2), exact)
        for law in (PlainGas(), type("Own", (PlainGas,), hooks)())
    )
    assert own < plain / 1.8 < 0.003


@slow
def test_one_step_keeps_a_users_riemann_solver():
    class Blunt(nonlinear.Euler):
        def face_flux(self, left, right, axis):
            fluxes = zip(self.flux(left, axis), self.flux(right, axis), left, right, strict=True)
            return [(f + g) / 2 - 0.7 * (after - before) for f, g, before, after in fluxes]

    contact = two_states(GAS, tube(), (2, 0, 1), (1, 0, 1))
    assert abs(nonlinear.OneStepIFD(GAS, tube()).forecast(contact, 0.1) - contact).max() < 1e-12
    assert abs(nonlinear.OneStepIFD(Blunt(), tube()).forecast(contact, 0.1) - contact).max() > 0.2


def test_a_wrong_speed_of_a_wave_is_refused():
    class Hasty(PlainGas):
        def eigenvectors(self, u, axis):
            return [replace(wave, speed=2 * wave.speed) for wave in GAS.eigenvectors(u, axis)]

    with pytest.raises(ValueError, match="speed"):
        nonlinear.OneStepIFD(Hasty(), tube()).forecast(GAS.state(tube(), 1, 0.3, 1), 0.1)
