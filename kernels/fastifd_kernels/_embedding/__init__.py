"""The entry points for Numba, C and Fortran."""
