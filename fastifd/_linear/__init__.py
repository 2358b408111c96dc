"""The machinery of linear models: their covariances, their evolution, and the engines that apply a table."""
