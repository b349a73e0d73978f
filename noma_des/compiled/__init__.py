"""What the compiled kernels are written with."""
