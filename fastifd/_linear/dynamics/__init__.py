"""What a model does to each Fourier mode."""
