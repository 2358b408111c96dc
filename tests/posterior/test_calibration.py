"""Error bars against measured errors, on random problems.

The truth is simulated exactly on a much finer grid. It lacks the finest scales of a rough prior, so its
errors may fall short of the error bars, but must never exceed them. Nor may they exceed those of the best
linear estimate, which least squares finds from many more such truths.
Set FASTIFD_CALIBRATION_EXAMPLES for a longer run, which also takes the problems whose sums need minutes.
"""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import fastifd as ifd
from fastifd.priors import Matern

MEMBERS = 24
LESSONS = 8  # truths for each datum that the least-squares estimate uses
MOST_REGRESSORS = 24
GRIDS = [(3,), (8,), (17,), (48,), (4, 5), (8, 8), (3, 2, 4)]
RATIOS = {1: 512, 2: 24, 3: 8}


@dataclass
class Problem:
    kind: str
    cells: tuple
    boundary: str
    metre: float
    second: float
    size: float  # of the field
    smoothness: float
    length: float  # in cells
    zeros: int  # one bit for each component that starts at rest
    tolerance: float | None
    noise: float
    spacing: float  # of the snapshots, in the time that a wave takes to cross a cell
    snapshots: int
    lead: float
    start: float
    dtype: type
    gaps: float

    def model(self):
        speed, walled = self.metre / self.second, self.boundary != "periodic"

        def prior(*units):
            alive = [not self.zeros >> c & 1 for c in range(len(units))]
            variance = np.square(units) * self.size**2 * (alive if any(alive) else 1)
            return Matern(
                smoothness=self.smoothness, length=self.length * self.metre, variance=tuple(variance)
            )

        if self.kind == "klein-gordon":
            beta = self.second**2 / self.size**2 / self.metre ** len(self.cells)
            return ifd.KleinGordon(mass=1 / (self.length * self.second), speed=speed, beta=beta)
        if self.kind == "schrodinger":
            return ifd.Schrodinger(mass=self.second / self.metre**2, spectrum=prior(1, 1))
        if self.kind == "water" and len(self.cells) < 3:
            depth, coriolis = 0.1 * self.metre, 0 if walled else 0.3 / self.second
            units = (1, speed / depth, speed / depth)
            return ifd.ShallowWater(
                gravity=speed**2 / depth, depth=depth, coriolis=coriolis, spectrum=prior(*units)
            )
        if self.kind == "static":
            return ifd.Static(spectrum=prior(1))
        diffusivity = 0.02 * self.metre * speed * (self.kind == "diffusion")
        velocity = (0 if walled else speed) * np.array([0.77, -0.31, 0.13])[: len(self.cells)]
        return ifd.AdvectionDiffusion(velocity=velocity, diffusivity=diffusivity, spectrum=prior(1))


PROBLEMS = st.builds(
    Problem,
    kind=st.sampled_from(["klein-gordon", "schrodinger", "water", "advection", "diffusion", "static"]),
    cells=st.sampled_from(GRIDS),
    boundary=st.sampled_from(["periodic", "periodic", "wall", "fixed"]),
    metre=st.sampled_from([1.0, 3e4, 1e-6]),
    second=st.sampled_from([1.0, 150.0, 1e-9]),
    size=st.sampled_from([1.0, 1e5, 1e-8]),
    smoothness=st.sampled_from([0.3, 0.5, 1.5, 2.5, 6.0]),
    length=st.sampled_from([0.3, 2.0, 10.0]),
    zeros=st.sampled_from([0, 0, 1, 2, 5, 6]),
    tolerance=st.sampled_from([None, None, 2.0, 0.1, 1e-3]),
    noise=st.sampled_from([0.0, 0.0, 1e-10, 1e-4, 0.1]),
    spacing=st.sampled_from([1e-6, 1e-3, 0.03, 0.4, 1.0, 7.0]),
    snapshots=st.integers(1, 7),
    lead=st.sampled_from([-0.5, 0.01, 0.6, 30.0]),
    start=st.sampled_from([0.0, 0.0, 3.0, 1e5]),
    dtype=st.sampled_from([np.float64, np.float64, np.float32]),
    gaps=st.sampled_from([0.0, 0.0, 0.2]),
)


def least_squares_error(data, truth):
    """For each component, that of a regression on the most telling data, in the first MEMBERS."""
    inputs, errors = data.reshape(len(data), -1), []
    inputs = inputs[:, np.nan_to_num(inputs.std(axis=0)) > 0]
    inputs = inputs / inputs.std(axis=0)
    for outputs in np.moveaxis(truth.reshape(*truth.shape[:2], -1), (1, 2), (0, 1)):
        misses = []
        for output in outputs[:: max(1, len(outputs) // 16)]:
            telling = np.argsort(-np.abs(output[MEMBERS:] @ inputs[MEMBERS:]))[:MOST_REGRESSORS]
            weights = np.linalg.lstsq(inputs[MEMBERS:, telling], output[MEMBERS:], rcond=1e-6)[0]
            misses.append(inputs[:MEMBERS, telling] @ weights - output[:MEMBERS])
        errors.append(np.sqrt(np.mean(np.square(misses))))
    return np.array(errors)


def scores(problem):
    """For each component: the error, the stated std, the std without data, the size, and a rival's."""
    model, rng = problem.model(), np.random.default_rng(0)
    grid = ifd.Grid(problem.cells, tuple(np.multiply(problem.cells, problem.metre)), problem.boundary)
    onto = grid.with_shape(tuple(2 * n for n in grid.shape))
    finest = grid.with_shape(tuple(RATIOS[grid.ndim] * n for n in grid.shape))
    start = min(problem.start, 3.0) if problem.kind in ("diffusion", "schrodinger") else problem.start
    steps = problem.spacing * (np.arange(problem.snapshots) + 0.3 * np.sin(np.arange(problem.snapshots)))
    times = (start + steps) * problem.second
    target = max(0.0, times[-1] + problem.lead * problem.second)

    exact, fields = ifd.Spectral(model, finest), model.sample(finest, MEMBERS + LESSONS * MOST_REGRESSORS)
    *history, truth = (onto.average(exact.forecast(fields, float(t))) for t in (*times, target))
    data = grid.average(np.stack(history, axis=1))
    cells = tuple(range(-grid.ndim, 0))
    size = np.sqrt(np.mean(np.square([*history, truth]), axis=(0, 1, *cells)))
    noise = problem.noise * size
    data += noise.reshape(-1, *[1] * grid.ndim) * rng.standard_normal(data.shape)
    data[:, rng.random(data.shape[1:]) < problem.gaps] = np.nan
    rival = least_squares_error(data, truth)
    data, truth = data[:MEMBERS], truth[:MEMBERS]

    scheme = ifd.IFD(model, grid, noise_variance=noise**2, tolerance=problem.tolerance)
    posterior = scheme.posterior(data.astype(problem.dtype), times)
    error = np.sqrt(np.mean((posterior.mean(target, onto) - truth) ** 2, axis=(0, *cells)))
    std = np.sqrt(np.mean(posterior.std(target, onto).astype(float) ** 2, axis=cells))
    prior_std = scheme.posterior(np.full_like(data[0], np.nan), times).std(target, onto)
    return error, std, np.sqrt(np.mean(prior_std**2, axis=cells)), size, rival


def check(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "IFD's alias sums are cut")
        error, std, prior_std, size, rival = scores(problem)
    rounding = 10 * np.finfo(problem.dtype).eps * size
    assert (error <= 1.5 * std + rounding).all()
    assert (error <= 1.3 * rival + rounding).all()
    assert (std <= 1.01 * prior_std + 1e-5 * size)[size > 0].all()  # honest, but not by being useless


def with_short_sums(problem):
    if problem.smoothness > 1 and len(problem.cells) == 1:
        return problem
    if problem.tolerance is None:
        return replace(problem, snapshots=min(problem.snapshots, 2))
    return replace(problem, tolerance=2.0)


LONG_RUN = int(os.environ.get("FASTIFD_CALIBRATION_EXAMPLES", "0"))


@settings(max_examples=LONG_RUN or 20)
@given(PROBLEMS if LONG_RUN else PROBLEMS.map(with_short_sums))
def test_error_bars_cover_the_errors(problem):
    check(problem)
