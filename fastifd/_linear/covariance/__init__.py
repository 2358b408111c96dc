"""Alias sums: the covariance of a grid's values, mode by mode."""
