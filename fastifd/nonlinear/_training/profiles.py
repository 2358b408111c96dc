"""Fit what each Gaussian of a prior expects inside the two cells beside a face."""

import numpy as np

from .._faces.mixture import PARTS, FittedPrior
from .._faces.profiles import CHUNK, filtered_profile, profile_regressors
from .examples import Faces

_FITTED = 2**15  # faces; about a hundred for each weight of the largest mixture
_DISTURBED_WEIGHT = 0.03  # of a made-up face; enough to settle what real ones leave open
_RIDGE = 1e-6  # of the mean eigenvalue; it tames Gaussians that few faces belong to


def fit_profiles(prior: FittedPrior, faces: Faces) -> np.ndarray:
    """Each Gaussian's Wiener filter for the profile, by least squares on their weighted sum."""
    gaussians, _, width = prior.tables.shape
    if gaussians == 1:
        return np.zeros((gaussians, width, 2 * PARTS))
    gram, moments = np.zeros((gaussians * width, gaussians * width)), np.zeros((gaussians * width, 2 * PARTS))
    for start in range(0, _FITTED, CHUNK):
        some = slice(start, start + CHUNK)
        regressors, features, _ = profile_regressors(prior, faces.differences[some], faces.mean[some])
        missed = faces.profile[some] - filtered_profile(prior, faces.differences[some])
        weighted = regressors.T * np.where(faces.is_real[some], 1, _DISTURBED_WEIGHT)
        gram += weighted @ regressors
        moments += weighted @ (missed / (features.norm[:, None] * prior.units.scale))
    gram += _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
    return np.linalg.solve(gram, moments).reshape(gaussians, width, -1)
