"""The gradient that fits a prior."""
