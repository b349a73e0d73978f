"""Many runs: sweeps over settings and drops, their folders, and their intervals."""

DEFAULT_DROPS = 20
PAPERS_POLICIES = ("pf-oma", "wopf", "pf-noma", "pf-noma-modified", "wnopf", "j-wnopf")
