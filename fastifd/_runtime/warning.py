"""Warn at the line where the user called us."""

import sys
import warnings
from types import FrameType


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("fastifd", "functools")


def warn(message: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
