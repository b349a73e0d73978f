"""The uplink's searches. Each user has its own power, so they find no split, but an order to decode in."""
