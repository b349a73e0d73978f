"""What the studies in this folder share."""
