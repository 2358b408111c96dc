"""The one form that Matérn, power-law, white and thermal Klein-Gordon spectra share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Falloff(NamedTuple):
    """Spectrum = peak (floor + Σ_i areas[i] k_i²)^−power, and zero where the bracket is."""

    peak: float
    floor: float
    areas: tuple[float, ...]
    power: float

    def __call__(self, *k: ArrayLike) -> np.ndarray:
        bracket = np.asarray(self.floor)
        for area, q in zip(self.areas, k, strict=True):
            bracket = bracket + area * np.square(q, dtype=float)
        if self.floor:
            return self.peak * bracket**-self.power
        return self.peak * np.power(bracket, -self.power, out=np.zeros_like(bracket), where=bracket > 0)
