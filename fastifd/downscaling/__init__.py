"""From cell averages to a finer grid with error bars, in one call."""

from ._downscale import Downscaled, downscale
from ._priors.prior import DownscalingPrior

__all__ = ["Downscaled", "DownscalingPrior", "downscale"]
