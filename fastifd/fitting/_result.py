"""What a fit found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..schemes import IFD


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The most probable parameters. `fit` makes it.

    Attributes
    ----------
    scheme : IFD
        The given scheme with those parameters.
    parameters, stderr : dict
        By name, each a number, or a tuple where the scheme had one. A parameter that the data cannot
        fix has an infinite standard error.
    log_evidence : float
        ln p(data) under `scheme`, summed over the batch.

    Examples
    --------
    >>> scheme = ifd.IFD(ifd.Static(spectrum=ifd.priors.White()), ifd.Grid(2, 2.0))
    >>> found = ifd.fit(scheme, np.full((25, 1, 2), 3.0), vary="amplitude")
    >>> print(f"{found.parameters['amplitude']:.1f} ± {found.stderr['amplitude']:.1f}")
    9.0 ± 1.8
    """

    scheme: IFD
    parameters: dict[str, Any]
    stderr: dict[str, Any]
    log_evidence: float

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the parameters that the data cannot fix."""
        return tuple(name for name, stderr in self.stderr.items() if np.isinf(stderr).any())

    def __repr__(self) -> str:
        lines = describe(self.parameters, self.stderr)
        return "\n  ".join([f"FitResult: log evidence {self.log_evidence:.6g}", *lines])


def describe(parameters: dict[str, Any], stderr: dict[str, Any]) -> list[str]:
    """One line for each parameter."""

    def entry(value: float, error: float) -> str:
        return f"{value:.4g} " + (f"± {error:.2g}" if np.isfinite(error) else "(not fixed by the data)")

    return [
        f"{name} = {', '.join(map(entry, np.ravel(value), np.ravel(stderr[name])))}"
        for name, value in parameters.items()
    ]
