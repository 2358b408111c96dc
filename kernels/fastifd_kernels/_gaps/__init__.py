"""Predict each cell from a few neighbours, which gives a sparse factor of a covariance."""
