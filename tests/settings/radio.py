SHADOWED, RING = {"channel.shadowing_db": 8}, {"channel.site_distance_m": 1000}
CHANGES = {
    "cell.bandwidth_hz": (5e6, {}),
    "cell.subbands": (9, {}),
    "cell.tti_s": (0.0005, {}),
    "cell.power_dbm": (30, {}),
    "cell.carrier_hz": (3.5e9, {"channel.path_loss_1km_db": 133}),
    "cell.radius_m": (300, {}),
    "cell.min_distance_m": (100, {}),
    "channel.fading": ("epa", {}),
    "channel.path_loss_1km_db": (140, {}),
    "channel.path_loss_exponent": (3, {}),
    "channel.noise_dbm_per_hz": (-160, {}),
    "channel.shadowing_db": (4, {}),
    "channel.shadowing_distance_m": (10, SHADOWED),
    "channel.site_distance_m": (900, {}),
    "channel.neighbour_load": (0.3, RING),
    "channel.site_correlation": (0.9, SHADOWED | RING),
}
