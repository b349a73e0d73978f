"""One run: the Simulation, its population and its SimPy processes."""
