"""Mobility, propagation and fading: the gain of every link."""
