"""The Fourier scheme."""
