"""What all kernels are made of: tracing, elementary functions, random numbers and compiling."""
