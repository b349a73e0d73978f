"""The best set of users for a subband, found by bounds and exactly that of an exhaustive search."""
