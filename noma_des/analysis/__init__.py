"""Results, from the log alone."""
