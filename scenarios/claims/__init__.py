"""The claims of the paper, a module for each kind. `reproduce.py` runs them all."""
