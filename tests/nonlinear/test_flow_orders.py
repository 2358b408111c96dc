"""Orders of convergence on waves of gas and water that steepen. A carried contact is only linear."""

import numpy as np
import pytest
from flow_cases import GAS, WATER, each_scheme, each_staged_scheme, order
from flow_solutions import smooth_means, wave_of_gas, wave_of_water

import fastifd as ifd
from fastifd.nonlinear import IFD, FiniteVolume, OneStepIFD

WAVES = {GAS: wave_of_gas, WATER: wave_of_water}
# The fluid's mean velocity, in units of its mean speed of sound.
DRIFTS = {"subsonic": 0.3, "stagnating": 0, "transonic": -1}
TIME = 0.4

slow = pytest.mark.slow
pytestmark = pytest.mark.parametrize("law", WAVES, ids=["gas", "water"])


def order_between(coarse, fine, solver, law, flow="subsonic", dt=None):
    def miss(cells):
        start, exact = (smooth_means(lambda x, t=t: WAVES[law](x, t, DRIFTS[flow]), cells) for t in (0, TIME))
        return abs(solver(law, ifd.Grid(cells, 1.0), dt=dt).forecast(start, TIME) - exact).mean()

    return order([miss(coarse), miss(fine)]) / np.log2(fine / coarse)


@pytest.mark.parametrize(
    "flow", ["subsonic", pytest.param("stagnating", marks=slow), pytest.param("transonic", marks=slow)]
)
def test_ifd_is_of_fifth_order_on_fine_cells(law, flow):
    assert order_between(320, 640, IFD, law, flow, dt=2e-5) == pytest.approx(5, abs=0.15)


def test_weno_is_of_fourth_order(law):
    assert order_between(160, 320, FiniteVolume, law, dt=1e-4) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(
    ("solver", "flow", "least"),
    [
        (IFD, "subsonic", 4.4),
        (IFD, "stagnating", 3),
        (IFD, "transonic", 3.3),
        (FiniteVolume, "subsonic", 3.5),
        (FiniteVolume, "stagnating", 2.6),
        (FiniteVolume, "transonic", 1.9),
    ],
)
def test_the_order_on_coarse_cells_is_lower(law, solver, flow, least):
    assert order_between(20, 160, solver, law, flow, dt=2e-4) > least


@each_staged_scheme
def test_automatic_steps_leave_the_third_order(law, solver):
    assert order_between(160, 320, solver, law) == pytest.approx(3, abs=0.25)


def test_one_step_is_of_second_order(law):
    assert order_between(80, 320, OneStepIFD, law) == pytest.approx(2, abs=0.1)


@slow
@each_scheme
def test_a_diagonal_wave_converges_at_second_order(law, solver):
    def means(cells, t):
        """The wave depends on x + y, so averaging along x and then along y gives a square's mean."""
        nodes, weights = np.polynomial.legendre.leggauss(8)
        strips = [
            smooth_means(lambda x, y=y: WAVES[law](x + y, t, DRIFTS["subsonic"]), cells)
            for y in (1 + nodes) / (2 * cells)
        ]
        row, index = np.average(strips, 0, weights), np.arange(cells)
        mass, momentum, *energy = row[:, (index[:, None] + index) % cells]
        return np.array([mass, momentum / 2**0.5, momentum / 2**0.5, *energy])

    def miss(cells):
        scheme = solver(law, ifd.Grid((cells, cells), 2**0.5))
        return abs(scheme.forecast(means(cells, 0), TIME) - means(cells, TIME)).mean()

    assert order([miss(40), miss(160)]) / 2 == pytest.approx(2, abs=0.2)
