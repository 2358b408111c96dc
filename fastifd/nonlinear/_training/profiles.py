"""Fit what each component of a prior expects inside the two cells beside a face."""

import numpy as np

from .._faces.mixture import PARTS, FittedPrior
from .._faces.profiles import CHUNK, filtered_profile, profile_regressors
from .examples import Faces

_FITTED = 2**15  # faces; about a hundred for each weight of the largest mixture
_DISTURBED_WEIGHT = 0.03  # of a made-up face; enough to settle what real ones leave open
_RIDGE = 1e-6  # of the mean eigenvalue; it tames components that few faces belong to


def fit_profiles(prior: FittedPrior, faces: Faces) -> np.ndarray:
    """Each component's Wiener filter for the profile, by least squares on their weighted sum."""
    count, _, width = prior.tables.shape
    if count == 1:
        return np.zeros((count, width, 2 * PARTS))
    gram, moments = np.zeros((count * width, count * width)), np.zeros((count * width, 2 * PARTS))
    for start in range(0, _FITTED, CHUNK):
        some = slice(start, start + CHUNK)
        regressors, features, _ = profile_regressors(prior, faces.differences[some], faces.mean[some])
        missed = faces.profile[some] - filtered_profile(prior, faces.differences[some])
        weighted = regressors.T * np.where(faces.is_real[some], 1, _DISTURBED_WEIGHT)
        gram += weighted @ regressors
        moments += weighted @ (missed / (features.norm[:, None] * prior.units.scale))
    gram += _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram))
    return np.linalg.solve(gram, moments).reshape(count, width, -1)
