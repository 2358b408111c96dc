"""Recognise data that the prior could not have made."""

import math
from typing import NamedTuple

import numpy as np

from ..engine import fourier
from .assumptions import Assumptions

# In standard deviations. A wrong spatial mean does harm only under noise, so it is given more room.
_WILD_PATTERN, _WILD_MEAN = 10.0, 200.0


class Verdict(NamedTuple):
    complaint: str  # empty if there is none. It holds no figure, so that Python shows it once in a loop
    is_clear: bool  # whether data of half or twice the size would get the same


def _complaint(assumed: Assumptions, pattern: float, mean: float) -> str:
    if pattern <= _WILD_PATTERN and mean <= _WILD_MEAN:
        return ""
    cures = []
    if mean > _WILD_PATTERN:
        cures.append("state their mean, or that it is unknown (mean=, --mean)")
    if pattern > _WILD_PATTERN:
        if "periodic" in assumed.grid.boundaries:
            cures.append("give a field that does not wrap around walls or open edges (boundary=, --boundary)")
        cures.append("fit the prior and the noise with fastifd.fit")
    return (
        f"the data are wildly unlikely under the prior, by over {_WILD_PATTERN:g} standard deviations, so do "
        f"not trust the result or its error bars: {'; '.join(cures)}. For a field without dynamics, "
        "`downscale` does all of this"
    )


def judge(assumed: Assumptions, misfits: np.ndarray, values: int, means: int) -> Verdict:
    """misfits[member, mode] are the squares of the whitened data.

    Under the prior, a member's sum to `values`, of which mode 0 holds `means`.
    """
    pattern = math.sqrt(misfits[:, 1:].sum(axis=1).max(initial=0.0) / max(1, values - means))
    mean = math.sqrt(misfits[:, 0].max(initial=0.0) / max(1, means))
    smaller, complaint, larger = (_complaint(assumed, size * pattern, size * mean) for size in (0.5, 1, 2))
    return Verdict(complaint, smaller == larger)


def judge_snapshot(assumed: Assumptions, precision: np.ndarray, values: np.ndarray) -> Verdict:
    """For values[member, C, cell] at t = 0, whose inverse covariance is precision[mode, C, C]."""
    means = assumed.mean_at(np.zeros(1))
    with np.errstate(over="ignore", invalid="ignore"):
        modes = assumed.images.spectra(values if means is None else values - means.T)
        misfits = np.einsum("kam,kab,kbm->mk", modes.conj(), precision, modes).real
        misfits *= fourier.multiplicity(assumed.box)
    if not np.isfinite(misfits).all():  # the filter has more to say
        return Verdict("", False)
    return judge(assumed, np.abs(misfits), values[0].size, assumed.size)
