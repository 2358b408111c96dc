"""The Kalman filter for each mode of a linear model."""
