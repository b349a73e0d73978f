"""TCP. Kernels send the segments and find the losses; congestion control, in Python, sets the window."""
