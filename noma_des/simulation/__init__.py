"""The SimPy processes of one cell."""
