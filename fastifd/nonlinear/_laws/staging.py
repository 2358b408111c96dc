"""Record what finite volumes need of a law with a background, besides all that `recording.py` keeps.

    limited_jump    the difference of u and v that slopes are taken from
    trust           the prior's share of the edges between u and v, with w before them and x after
    edge            the right one of the cell u, which has the slopes v and lies between w and x

`outside.py` adds what lies beyond the sides.
"""

from typing import Any

import numpy as np

from .base import Law, call, is_outdated
from .hook_types import Balance, Values
from .outside import keep_outside
from .polynomial import ConservationLaw
from .recording import Needs, Recorded, Recorder
from .spelling import is_meant_as_hook
from .varying import given_in


class VolumeRecorder(Recorder):
    """What stages and sweeps share."""

    def state(self, values: Values, method: str) -> np.ndarray:
        return self.tape.row(self.listed(values, self.width, method))

    @property
    def has_limited(self) -> bool:
        """Whether the law has variables of its own for slopes."""
        is_own = type(self.law).to_limited is not Law.to_limited
        return is_own and not is_outdated(self.law, "to_limited", "jump")

    def limited(self, state: np.ndarray) -> np.ndarray:
        return self.state(call(self.law, "to_limited", state) if self.has_limited else state, "to_limited")

    def conserved(self, values: Values) -> np.ndarray:
        state = call(self.law, "from_limited", values) if self.has_limited else values
        return self.state(state, "from_limited")

    def keep_limited_jump(self) -> None:
        if self.has_limited:
            jump = self.limited(self.v) - self.limited(self.u)
        else:
            jump = call(self.law, "jump", self.u, self.v)
        self.keep("limited_jump", 0, self.listed(jump, self.width, "jump"))

    def rises(self) -> np.ndarray:
        """Of the limited variables, from the middle of the cell u to its right edge."""
        three = self.w, self.u, self.tape.inputs("x", self.width)
        shares = call(self.law, "slope_shares", three) if self.has_limited else None
        return self.v / 2 if shares is None else self.v / 2 * self.listed(shares, self.width, "slope_shares")

    def keep_all(self) -> None:
        super().keep_all()
        for axis in range(self.ndim) if self.width > self.count else ():
            keep_outside(self, axis)

    def keep_linear(self) -> None:
        if isinstance(self.law, ConservationLaw) and given_in(self.law.linear):
            self.keep("linear", 0, self.law.linear)

    def balance(self, axis: int, dt: Any) -> Balance | None:
        cells = self.w, self.u, self.v, self.tape.inputs("x", self.width)
        balance = call(self.law, "face_balance", cells, axis, dt, self.tape.inputs("t", 3)[2])
        if balance is not None and not isinstance(balance, Balance):
            raise TypeError(f"{type(self.law).__name__}.face_balance must give a Balance, got {balance!r}")
        return balance

    def keep_slopes(self) -> None:
        """Stages trust their prior as far as sweeps follow the waves. Limited slopes give the rest."""
        balances = [self.balance(axis, 0) for axis in range(self.ndim)]
        shares = [balance.share for balance in balances if balance is not None]
        if len(shares) < self.ndim:
            return
        for axis, share in enumerate(shares):
            self.keep("trust", axis, [share])
        self.keep_limited_jump()
        self.keep("edge", 0, list(self.conserved(self.limited(self.u) + self.rises())))


def record_for_stages(law: Law, ndim: int, background: int, needs: Needs) -> Recorded:
    recorder = VolumeRecorder(law, ndim, background)
    recorder.keep_all()
    recorder.refuse_what_needs_sweeps(needs)
    if recorder.width == 1 and is_meant_as_hook(law, "jump"):
        raise TypeError(
            f"{type(law).__name__}.jump would be ignored, as this scheme reconstructs one component from its "
            "plain differences; leave it out, or use OneStepIFD"
        )
    recorder.keep_linear()
    if background and recorder.has_limited and not is_outdated(law, "face_balance", "background"):
        recorder.keep_slopes()
    return recorder.finished()
