"""The event log: JSON Lines, in one folder for each run. docs/log.md describes every event."""

FORMAT = 1
EVENTS_FILE = "events.jsonl"
SCENARIO_FILE = "scenario.toml"

# A packet's outcome is logged as its place here.
OUTCOMES = ("queued", "delivered", "overflow", "expired", "codel", "lost")
QUEUED, DELIVERED, OVERFLOW, EXPIRED, CODEL, LOST = range(len(OUTCOMES))

# What a "tti" event's `link` counts, in this order.
LINK_COUNTS = ("sic_attempts", "sic_failures", "new_blocks", "new_block_errors", "lost_blocks")
