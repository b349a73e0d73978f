"""Policies, power splits and the compiled search."""
