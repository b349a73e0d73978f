"""What the schedulers learn from a TTI: the paper's averages."""

from noma_des.compiled.kernel import Floats, Structs, kernel


@kernel
def update_averages(rules: Structs, users: Structs, seats: Structs, delivered_bps: Floats) -> None:
    """`rules` are by cell, and the rest by seat."""
    for cell in rules:
        cell.delivered_bps = cell.users_with_data = 0
    for seat in range(len(seats)):
        user, cell = users[seat], rules[seats[seat].cell]
        user.delivered_bps = delivered_bps[seat]
        user.average_bps += (delivered_bps[seat] - user.average_bps) / cell.window_ttis  # Eq. 8
        if user.demand_bps > 0 or delivered_bps[seat] > 0:
            cell.delivered_bps += delivered_bps[seat]
            cell.users_with_data += 1
    for cell in rules:
        if cell.users_with_data:
            cell.mean_rate_bps, cell.first_tti = cell.delivered_bps / cell.users_with_data, False  # Eq. 13
