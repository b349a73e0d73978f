"""Limits on size. Each is far above real use; past it we refuse at once rather than run out of memory."""

USERS = 2_000
WAITING_ARRIVALS = 300  # for each cell: users who arrived and have data waiting
FLOWS = 16  # of one user
SLICES = 16
SUBBANDS = 10_000
USERS_TIMES_SUBBANDS = 4_000_000
CELLS_TIMES_SUBBANDS = 60_000
CANDIDATES_PER_SUBBAND = 5_000_000
TTIS = 100_000_000
RATES_IN_MEMORY = 30_000_000  # TTIs x users, in a run without a folder
RATES_WITH_ARRIVALS = 150_000_000  # the same, with the most users that were ever present
GRANTS_IN_MEMORY = 20_000_000  # TTIs x cells x subbands, with log.grants and without a folder
LOG_BYTES_IN_MEMORY = 4_000_000_000  # of all that a run without a folder records
CHANNEL_VALUES = 100_000_000  # TTIs x users x subbands, held at once
QUEUED_PACKETS = 8_000_000
PACKET_BYTES = 10**12
SEGMENT_BYTES = 1500  # of TCP, unless the traffic has an mtu_bytes
STEPS_AT_ONE_INSTANT = 200_000  # of one traffic model or process

PORTS, BEAMS = 64, 16  # of one cell, and on one of its subbands
SUBBANDS_WITH_ANTENNAS = 128
ANTENNA_BYTES = 4_000_000_000  # of all users' channels

SCENARIO_BYTES = 1_000_000
SCENARIO_NESTING = 16

TRACE_BYTES = 500_000_000
TRACE_ROWS = 2_000_000
TRACE_NODES = 100_000

SWEEP_POINTS = 10_000
STUDY_RUNS = 1_000_000
