"""Scheduling with an array: which beams a subband has, and who is sent on each."""
