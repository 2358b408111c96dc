"""The Fourier conventions, and choosing and feeding the kernels."""
