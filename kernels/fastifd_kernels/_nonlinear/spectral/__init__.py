"""The Fourier scheme's steps."""
