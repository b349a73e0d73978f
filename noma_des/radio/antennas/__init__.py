"""The channel between arrays: clusters and rays, the users' reports, precoders and receivers."""
