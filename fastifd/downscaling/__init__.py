"""From cell averages to a finer grid with error bars, in one call."""

from ._downscale import Downscaled, downscale

__all__ = ["Downscaled", "downscale"]
