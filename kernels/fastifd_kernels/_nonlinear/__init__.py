"""Time steps of nonlinear conservation laws."""
