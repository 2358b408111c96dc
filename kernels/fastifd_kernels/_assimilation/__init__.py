"""Kalman filters: one for each mode of a linear model, and a localised one for ensembles."""
