"""Running moments of the members' mean square errors."""

from typing import NamedTuple

import numpy as np


class Tally(NamedTuple):
    """Arrays are [scheme, time, component]. Always merge in member order: the bits depend on it."""

    members: int
    mean: np.ndarray
    scatter: np.ndarray  # Σ (value − mean)²

    def merged(self, later: "Tally") -> "Tally":
        members, gap = self.members + later.members, later.mean - self.mean
        share = later.members / members
        return Tally(
            members, self.mean + gap * share, self.scatter + later.scatter + gap**2 * (self.members * share)
        )

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(self.mean)

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of `rms`. One member says nothing of it, and gives infinity."""
        if self.members == 1:
            return np.full_like(self.mean, np.inf)
        of_mean = np.sqrt(self.scatter / (self.members * (self.members - 1.0)))
        return np.divide(of_mean, 2 * self.rms, out=np.zeros_like(of_mean), where=self.mean > 0)


class Block(NamedTuple):
    """The unit of work that is sent to a worker and saved."""

    number: int
    tally: Tally
    member_rms: np.ndarray | None  # [member, scheme, time, component]
