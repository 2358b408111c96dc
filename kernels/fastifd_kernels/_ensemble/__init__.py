"""Draw fields, and take the errors of their forecasts."""
