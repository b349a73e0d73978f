"""The event log: JSON Lines in a run's folder, or arrays in memory. docs/log.md describes every event."""

FORMAT, PLAIN_FORMAT = 3, 2  # without an uplink or antennas, a log is one that earlier versions can read
EVENTS_FILE = "events.jsonl"
SCENARIO_FILE = "scenario.toml"

# A packet's outcome is logged as its index here.
OUTCOMES = ("queued", "delivered", "overflow", "expired", "codel", "lost", "manager")
QUEUED, DELIVERED, OVERFLOW, EXPIRED, CODEL, LOST, MANAGER = range(len(OUTCOMES))

# Of a packet that has ended: the TTIs that carried a part of it for the first time, those from the last of
# them until it was decoded, and those for which it was then held back. The last two need block errors.
PACKET_SPANS = ("sending_ttis", "repeat_ttis", "held_ttis")
SENDER_COLUMNS = (
    "window",
    "in_flight",
    "rtt_s",
    "smoothed_rtt_s",
    "lost_segments",
    "timeouts",
    "pacing_rate",
)

# A TTI is logged as named arrays. By seat there are `rate_bps`, with packets `queued_bytes`, and `activity`
# where the rates do not tell it. By cell there are `usage` and, on a link that is not ideal, `link`.
# A row of those two holds the following.
# Power counts subbands at their even share.
USAGE = ("subbands_used", "power")
LINK_COUNTS = ("sic_attempts", "sic_failures", "new_blocks", "new_block_errors", "lost_blocks")
# The uplink also has `power_w` by seat, and by cell `interference` over thermal noise and `senders`, with
# these. Its `usage` counts power in watts.
SENDERS = ("devices", "at_full_power", "skipped_subbands")  # of configured grants
# Its events have "direction": "up". These have none, and tell of both, as do the records of traffic models.
OF_BOTH_DIRECTIONS = ("joined", "left", "handover", "steered", "end")
NO_TRAFFIC = "none"  # in place of a model: a flow sends nothing in this direction

# The judges that go by a model's records, and the two that it must make in turn.
TURNS = {"pages": ("page_requested", "page_loaded"), "video": ("video_requested", "video_loaded")}

GRANT_COLUMNS = {
    "tti": int,
    "cell": int,
    "subband": int,
    "beam": int,
    "user": int,
    "power_share": float,
    "rate_bps": float,
}
BLOCK_OUTCOMES = ("decoded", "failed", "lost")  # one that has failed is sent again
DECODED_BLOCK, FAILED_BLOCK, LOST_BLOCK = range(len(BLOCK_OUTCOMES))
BLOCK_COLUMNS = {
    **dict.fromkeys(("tti", "cell", "user", "mcs", "subbands"), int),
    **dict.fromkeys(("size_bits", "sinr_db"), float),
    **dict.fromkeys(("attempt", "first_tti", "outcome"), int),
}
