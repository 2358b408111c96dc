"""The longest time that float64 can resolve."""

import numpy as np

from fastifd_kernels._kg_sums import MAX_PHASE


def check_phases(frequency: float, times: np.ndarray) -> None:
    longest = float(np.abs(times).max(initial=0.0))
    if frequency * longest > MAX_PHASE:
        raise ValueError(
            f"the time {longest:g} is too long: the fastest mode turns by {frequency * longest:.1e} radians, "
            f"and in float64 such phases mean nothing; keep |t| below {MAX_PHASE / frequency:.3g}"
        )
