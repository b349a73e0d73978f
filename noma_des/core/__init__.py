"""What every part stands on: the clock, random streams, errors, limits and the SimPy environment."""
