"""What the finite-volume schemes share."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastifd_kernels._nonlinear.volumes.arguments import Design, Limits
from fastifd_kernels._nonlinear.volumes.phases.fluxes import EdgeFluxes
from fastifd_kernels._nonlinear.volumes.steppers.stages import SSP_RK3, Stages
from fastifd_kernels._simd.static import Static
from fastifd_kernels._simd.tracing import LANES

from ..._runtime.cache import recall
from ..._runtime.immutable import set_fields
from .._laws.base import Law
from .._laws.polynomial import (
    LARGEST_FIELD,
    ConservationLaw,
    ceilings,
    has_inflection,
    is_ill_posed,
    linear_weights,
)
from .._laws.problem import Problem
from .._laws.recording import Recorded
from .._laws.staging import record_for_stages
from .._laws.waves import Waves
from .._runs.run import ADVICE, ADVICE_WITH_DT, Solver, problem_of, recorder_for, solver_for
from .._runs.scheme import Scheme
from .layout import PaddedGrid
from .method import Method
from .run import VolumeRun

_UNSTABLE = 1.5  # times the automatic step, which has a margin of its own
# The first three derivatives at a face to fourth order, from the five nearest differences of cells.
_DERIVATIVES = np.array([[0, -1, 14, -1, 0], [1, -6, 0, 6, -1], [-1, 10, -18, 10, -1]]) / [[12], [8], [6]]
_SIXTH_ORDER_SLOPE = np.array([[2, -23, 222, -23, 2]]) / 180
# SSP-RK3 is stable up to 1.73 for oscillation and 2.51 for decay. These keep a tenth in hand.
_IMAGINARY_LIMIT, _REAL_LIMIT = 1.55, 2.25
_HALO = 3
_ACROSS_AXES = 0.75  # of the sum of a system's rates; sound counts in each, but runs one way at a time
# Across a scalar field's range. The fewer find the largest of a cubic to a few per cent.
POLYNOMIAL_SAMPLES, _OTHER_SAMPLES = 9, 65
_SHORT_ROW = 32 * LANES  # cells in one dimension; in more, an eighth of that
_NUMBERS_PER_THREAD = 2**12  # of a member that threads share, at least
_LARGE_NUMBERS = 2**19  # from here on they always do, which saves memory
_SHARING_EFFICIENCY = 0.85


def stencil_rates(weights: np.ndarray) -> np.ndarray:
    """The λ of a flux Σ weights δ that is centred on its face, for waves down to two cells."""
    phases = np.linspace(0, np.pi, 65)[:, None]
    offsets = np.arange(len(weights)) - len(weights) // 2
    return (4 * np.sin(phases / 2) ** 2 * np.exp(1j * phases * offsets) * weights).sum(-1)


def _stiffness(weights: np.ndarray, spacing: float) -> float:
    """One over the longest stable step of SSP-RK3 under a linear flux."""
    rates = stencil_rates(weights / spacing)
    return float(np.abs(rates.imag).max() / _IMAGINARY_LIMIT + np.abs(rates.real).max() / _REAL_LIMIT)


def _linear_flux(coefficients: Any, spacings: tuple[float, ...], prior: Any) -> tuple[tuple[Any, ...], float]:
    """Its weights of cells along each axis, and its stiffness."""
    is_viscosity = len(coefficients) == 1
    # WENO5's own damping makes up for what a fourth-order viscosity misses. A prior has less of it.
    derivatives = _SIXTH_ORDER_SLOPE if prior is not None and is_viscosity else _DERIVATIVES
    weights = [linear_weights(coefficients, derivatives, width) for width in spacings]
    is_narrow = prior is None and is_viscosity  # a fourth-order viscosity alone needs only four cells
    of_cells = (-np.diff(one[1:-1] if is_narrow else one, prepend=0, append=0) for one in weights)
    return tuple(tuple(one.tolist()) for one in of_cells), sum(map(_stiffness, weights, spacings))


def entropy_guard(problem: Problem) -> tuple[bool, int]:
    """Whether a scalar flux may bend both ways, and at how many points its speed is sought."""
    law, formulas, axes = problem.law, problem.formulas, range(problem.grid.ndim)
    if isinstance(law, ConservationLaw):
        # With dispersion or a higher diffusion, those terms choose the shocks, and not the entropy.
        return has_inflection(law) and len(law.linear) < 2, POLYNOMIAL_SAMPLES
    return formulas.is_scalar and any(formulas.reads("speeds", "u", axis) for axis in axes), _OTHER_SAMPLES


def edge_method(problem: Problem, faces: Any, prior: Any, courant: float, contact_courant: float) -> Method:
    """For faces whose two sides get a state each: a Riemann solver, the linear terms and SSP-RK3."""
    law, formulas, spacings = problem.law, problem.formulas, problem.grid.spacings
    linear: tuple[Any, ...] = ((),) * len(spacings)
    stiffness, per_coefficient, (guards_entropy, samples) = 0.0, np.zeros(3), entropy_guard(problem)
    if isinstance(law, ConservationLaw) and formulas.has("linear"):  # the kernel weighs each term by itself
        units = np.eye(len(law.linear))
        each, per_coefficient[: len(units)] = zip(
            *(_linear_flux(one, spacings, prior) for one in units), strict=True
        )
        linear = tuple(tuple(zip(*along, strict=True)) for along in zip(*each, strict=True))
    elif isinstance(law, ConservationLaw) and law.linear:
        linear, stiffness = _linear_flux(law.linear, spacings, prior)
    per_diffusivity = sum(_stiffness(_DERIVATIVES[0] / width, width) for width in spacings)
    across = 1.0 if formulas.is_scalar else _ACROSS_AXES
    return Method(
        design=Static(Design(formulas, Stages(EdgeFluxes(faces)), guards_entropy)),
        prior=prior,
        passes=SSP_RK3,
        limits=Limits(
            1 / courant,
            across,
            courant / contact_courant,
            stiffness,
            0.0,
            per_diffusivity,
            samples,
            linear=tuple(per_coefficient.tolist()),
        ),
        linear=linear,
        halo=_HALO + (formulas.is_scalar and prior is not None),  # a cell's two edges read seven cells
    )


def _block_and_threads(state: tuple[int, ...], members: int, threads: int) -> tuple[int, int]:
    """How many members a block holds, and how many threads work on one block."""
    numbers, short_row = math.prod(state), _SHORT_ROW if len(state) == 2 else _SHORT_ROW // 8
    if members >= LANES and state[-1] < short_row and numbers * LANES < _LARGE_NUMBERS:
        return LANES, 1
    sharers = max(1, min(threads, numbers // _NUMBERS_PER_THREAD))
    rounds_apart, rounds_together = -(-members // threads), members / (sharers * _SHARING_EFFICIENCY)
    return 1, sharers if numbers >= _LARGE_NUMBERS or rounds_together < rounds_apart else 1


def _ceilings(problem: Problem, fields: np.ndarray, added: np.ndarray) -> np.ndarray | float:
    if isinstance(problem.law, ConservationLaw) and problem.is_vetted and problem.is_closed:
        return ceilings(problem.law, problem.grid, fields, added)
    return LARGEST_FIELD  # a wall, an inflow or a source can explain any size


def _warning(law: Law, inaccuracy: float, member: str, source: Waves) -> str | None:
    # The scheme's own damping can keep such a run from blowing up.
    if isinstance(law, ConservationLaw) and is_ill_posed(law):
        return f"{law!r} is ill-posed, as its shortest waves grow fastest; check the signs of linear"
    if inaccuracy <= _UNSTABLE:
        return None
    return (
        f"dt is {inaccuracy:.2g} times the stable step, so {member} may be wrong; give a shorter dt, or none"
    )


def _advice(method: Method, dt: float | None) -> str:
    if method.dtype == np.float32:
        return f"the flow may need more digits, so pass float64 data; or {ADVICE}"
    return ADVICE_WITH_DT if dt and not method.sweeps else ADVICE


class VolumeScheme(Scheme):
    """A scheme that changes each cell by the fluxes through its faces."""

    ends: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        problem_of(self)
        if self.ends is not None:
            set_fields(
                self,
                ends={name: tuple(end) if isinstance(end, list) else end for name, end in self.ends.items()},
            )


@recorder_for.register(VolumeScheme)
def _recorder(scheme: VolumeScheme) -> Callable[..., Recorded]:
    return record_for_stages


@functools.singledispatch
def method_for(scheme: VolumeScheme, problem: Problem, dtype: np.dtype) -> Method:
    """For data of this type. Each finite-volume scheme registers its own."""
    raise NotImplementedError


@solver_for.register(VolumeScheme)
def _solver(
    scheme: VolumeScheme, problem: Problem, dtype: np.dtype, members: int, threads: int, is_noisy: bool
) -> Solver:
    per_block, sharers = _block_and_threads((len(problem.names), *scheme.grid.shape), members, threads)
    method = recall(problem, dtype, lambda: method_for(scheme, problem, dtype))
    padded = recall(
        problem, (per_block, sharers, dtype), lambda: PaddedGrid(problem, method, per_block, sharers)
    )
    copies = (3 if method.sweeps else 6) + scheme.grid.ndim * is_noisy
    return Solver(
        start=functools.partial(VolumeRun, problem, method, padded, dt=scheme.dt or 0.0, threads=sharers),
        dtype=method.dtype,
        advice=_advice(method, scheme.dt),
        per_block=per_block,
        is_shared=sharers > 1,
        block_bytes=method.dtype.itemsize * problem.width * copies * padded.layout.size,
        ceilings=functools.partial(_ceilings, problem),
        warning=functools.partial(_warning, scheme.law),
    )
