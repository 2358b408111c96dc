"""Time steps of nonlinear conservation laws, with one member in each SIMD lane."""
