"""Fitting a prior to resolved runs."""
