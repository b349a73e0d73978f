"""Mobility, propagation, fading and the link."""
