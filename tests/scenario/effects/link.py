ERRORS = {"link.block_errors": True}
HARQ = ERRORS | {"link.harq_retransmissions": 1}
WEAK = ERRORS | {"link.outer_loop": True, "link.rate_model": "cqi-64qam", "link.report_error_db": 6}
WEAK |= {"users.*.snr_db": -3}
PACKETS = {"users.*.traffic": {"model": "cbr", "rate_bps": 4e6, "packet_bytes": 500}}
FRAMES = PACKETS | {"users.*.delay_budget_s": 0.01}
K1 = HARQ | {"link.harq_feedback_ttis": 2}
SMALL_PACKETS = {"users.*.traffic": {"model": "cbr", "rate_bps": 256e3, "packet_bytes": 32}}
MISJUDGED = ERRORS | {"link.rate_model": "nr-256qam", "link.report_error_db": 3, "users.*.snr_db": 9}
CHANGES = {
    "link.preset": ("nr", {}),
    "link.lead_ttis": (2, PACKETS),
    "link.send_processing_s": (0.0003, PACKETS),
    "link.receive_processing_s": (0.0003, PACKETS),
    "link.harq_feedback_ttis": (2, HARQ),
    "link.harq_processes": (1, K1),
    "link.special_carries_feedback": (True, K1 | {"link.tdd_pattern": "DDDSU", "link.lead_ttis": 1}),
    "link.fixed_error_rate": (0.5, ERRORS),
    "link.safest_scheme": (True, MISJUDGED | SMALL_PACKETS),
    "users.0.target_error_rate": (0.3, ERRORS | {"link.outer_loop": True}),
    "link.per_block_targets": (
        True,
        ERRORS | FRAMES | {"link.outer_loop": True, "scheduler.policy": "on-time"},
    ),
    "link.sic_residual": (0.01, {}),
    "users.0.fixed_bits_per_hz": (1, {}),
    "link.sic_order": ("mean", {}),
    "link.estimation_error": (0.01, {}),
    "link.coding_gap_db": (3, {"link.rate_model": "nr-256qam", "link.penetration_loss_db": 30}),
    "link.overhead": (0.14, {}),
    "link.tdd_pattern": ("DDDSU", {}),
    "link.special_downlink_share": (0.5, {"link.tdd_pattern": "DSU"}),
    "link.report_error_db": (2, {}),
    "link.harq_shares_subbands": (True, HARQ),
    "link.outer_loop_floor": (True, WEAK),
    "link.noise_figure_db": (9, {}),
    "link.antenna_gain_dbi": (9, {}),
    "link.penetration_loss_db": (9, {}),
    "link.rate_model": ("cqi-256qam", {}),
    "link.report_delay_s": (0.002, {}),
    "link.report_period_s": (0.002, {}),
    "link.report_step_db": (2, {}),
    "link.block_errors": (True, {}),
    "link.harq_retransmissions": (1, ERRORS),
    "link.harq_round_trip_ttis": (4, HARQ),
    "link.in_order": (True, HARQ | PACKETS),
    "link.outer_loop": (True, ERRORS),
    "link.target_error_rate": (0.3, ERRORS | {"link.outer_loop": True}),
}
