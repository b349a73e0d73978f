from scenario.effects.scheduler import LATE

CHANGES = {
    "users.0.name": ("gold", {}),
    "users.0.direction": ("up", {}),
    "users.0.count": (2, {}),
    "users.0.per_cell": (2, {}),
    "users.0.surroundings": ("car", {"network.sites": 1}),
    "users.0.target_rate_bps": (1e6, {"users.*.target_rate_bps": 1e8}),
    "users.0.delay_budget_s": (0.005, LATE),
    "users.0.judged_as": ("updates", LATE),
    "users.0.guaranteed_bps": (1e8, {}),
    "users.0.max_bps": (1e5, {}),
    "users.0.priority_factor": (5, {}),
    "users.0.slice": ("a", {"slices.a.max_share": 0.2, "users.1.slice": "a"}),
    "users.0.distance_m": (100, {}),
    "users.0.snr_db": (3, {}),
}
