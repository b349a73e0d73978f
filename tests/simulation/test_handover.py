"""Event A3, on a path whose gains have a closed form: the sectors of a site differ only by their antennas."""

import numpy as np
import pytest

import noma_des

DEGREES_PER_S = 20
# At an azimuth of a degrees, sector 1 leads sector 0 by 12 (a^2 - (120 - a)^2) / 65^2 = SLOPE (a - 60).
SLOPE_DB_PER_DEGREE = 12 * 240 / 65**2
SITE = {"preset": "3gpp-uma", "network": {"sites": 1, "indoor_share": 0}, "cell": {"subbands": 4}}
AT_ONCE = {"time_to_trigger_s": 0, "filter_coefficient": 0, "preparation_s": 0, "measurement_period_s": 0.02}
NR = {"rate_model": "nr-256qam", "block_errors": True, "harq_retransmissions": 16, "outer_loop": True}


def on_a_circle(rng, cell, at, turns_deg=(50, 119)):
    """Goes to each azimuth in turn, a degree at a time."""
    now = turns_deg[0]
    yield 100 * np.exp(1j * np.radians(now)), 0
    for goal in turns_deg[1:]:
        while now != goal:
            now += np.sign(goal - now)
            yield 100 * np.exp(1j * np.radians(now)), 1 / DEGREES_PER_S


def drive(handover, duration_s=2, turns_deg=(50, 119), **group):
    users = [{"mobility": {"model": on_a_circle, "turns_deg": turns_deg}} | group]
    return SITE | {
        "duration_s": duration_s,
        "channel": {"fading": "none"},
        "handover": handover,
        "users": users,
    }


@pytest.mark.parametrize(
    ("handover", "later_s"),
    [
        ({}, 0),
        ({"hysteresis_db": 6}, 3 / SLOPE_DB_PER_DEGREE / DEGREES_PER_S),
        ({"time_to_trigger_s": 0.32}, 0.32),
        ({"preparation_s": 0.075}, 0.075),
        # A filter that keeps the share q of each sample lags a ramp by q / (1 - q) samples.
        ({"filter_coefficient": 2}, 0.02 / ((1 - 2**-0.5) ** -0.1 - 1)),
        ({"measurement_period_s": 0.5}, 0.27),
    ],
)
def test_a_handover_comes_when_event_a3_says(handover, later_s):
    handovers = noma_des.simulate(drive(AT_ONCE | handover)).handovers
    assert handovers[["user", "from_cell", "to_cell"]].to_numpy().tolist() == [[0, 0, 1]]
    expected_s = (10 + 3 / SLOPE_DB_PER_DEGREE) / DEGREES_PER_S + later_s
    assert expected_s - 0.003 <= handovers["time_s"].item() <= expected_s + 0.021


def test_a_lead_that_ends_within_the_time_to_trigger_does_nothing():
    there_and_back = {"turns_deg": (58, 67, 58, 67, 58)}  # each lead of 3 dB lasts 0.26 s
    assert noma_des.simulate(drive(AT_ONCE | {"time_to_trigger_s": 0.3}, **there_and_back)).handovers.empty
    assert (
        len(noma_des.simulate(drive(AT_ONCE | {"time_to_trigger_s": 0.2}, **there_and_back)).handovers) == 1
    )


@pytest.mark.parametrize(("turn_deg", "is_ping_pong"), [(66, True), (75, False)])
def test_a_return_within_a_second_is_a_ping_pong(turn_deg, is_ping_pong):
    run = noma_des.simulate(drive(AT_ONCE, 3, (58, turn_deg, 40)))
    assert run.handovers["to_cell"].tolist() == [1, 0]
    assert (run.summary["handovers"], run.summary["ping_pongs"]) == (2, is_ping_pong)


@pytest.mark.parametrize("interruption_ms", [0, 40, 100])
def test_the_interruption_carries_nothing_and_holds_packets_back(interruption_ms):
    handover = AT_ONCE | {"interruption_s": interruption_ms / 1000}
    run = noma_des.simulate(drive(handover, 1))
    start = round(run.handovers["time_s"].item() * 1000)
    assert np.flatnonzero(run.rates.iloc[:, 0] == 0).tolist() == list(range(start, start + interruption_ms))

    run = noma_des.simulate(
        drive(handover, 1, traffic={"model": "cbr", "rate_bps": 1e6, "packet_bytes": 125})
    )
    assert run.summary["delay_max_s"] == pytest.approx(interruption_ms / 1000 + 0.0015, abs=0.0006)


@pytest.mark.parametrize("link", [{}, NR, NR | {"tdd_pattern": "DDDSU", "report_delay_s": 0.004}])
def test_no_packet_is_lost_and_the_ledger_balances(link):
    traffic = {"model": "poisson", "rate_bps": 3e5, "stop_s": 0.7}
    users = [{"count": 40, "mobility": {"speed_kmh": 300}, "traffic": traffic}]
    network = {"sites": 7, "indoor_share": 0}
    run = noma_des.simulate(SITE | {"network": network, "handover": AT_ONCE, "link": link, "users": users})
    assert len(run.handovers) > 50
    assert run.summary["delivered_bytes"] == run.summary["offered_bytes"] > 0
    assert run.rates.to_numpy().sum() / 8000 == pytest.approx(run.summary["offered_bytes"])


def test_users_who_arrive_and_leave_hand_over_only_while_present():
    traffic = {"model": "file", "file_bytes": 500_000}
    users = [{"arrivals": {"per_s": 150}, "mobility": {"speed_kmh": 600}, "traffic": traffic}]
    settings = {"network": {"sites": 7, "indoor_share": 0}, "handover": AT_ONCE | {"preparation_s": 0.03}}
    run = noma_des.simulate(SITE | settings | {"users": users})
    present, cells = run.recording.users, run.users["cell"].to_dict()
    assert len(run.handovers) > 30
    assert len(set(cells.values())) == 21
    for each in run.handovers.itertuples():
        assert present["joined_ns"][each.user] < each.time_s * 1e9 <= present["left_ns"][each.user] + 1
        assert each.from_cell == cells[each.user] != each.to_cell
        cells[each.user] = each.to_cell


def test_users_who_stand_still_stay():
    users = [{"count": 50, "mobility": {"model": "static"}}]
    scenario = SITE | {"duration_s": 0.1, "handover": AT_ONCE | {"hysteresis_db": 0}, "users": users}
    assert noma_des.simulate(scenario).handovers.empty


def test_handover_in_one_cell_warns():
    with pytest.warns(noma_des.SettingWarning, match="handover.hysteresis_db has no effect"):
        noma_des.simulate({"duration_s": 0.001, "handover": {"hysteresis_db": 3}})


def test_a_process_sees_a_user_come_back_at_the_opposite_edge():
    seen = []

    def watch(env, cell):
        while True:
            seen.append(cell.users[0].position_m)
            yield env.timeout(1)

    scenario = {"duration_s": 6, "cell": {"subbands": 1, "tti_s": 0.01}, "network": {"sites": 1}}
    run = noma_des.simulate(scenario | {"users": [{"mobility": {"speed_kmh": 500}}]}, processes=[watch])
    assert np.allclose(seen[:6], run.positions[["x_m", "y_m"]][:6])
    assert np.abs(seen).max() < 500 / 3**0.5


def test_frozen_gains_keep_every_user_in_its_cell_while_its_channel_fades():
    scenario = {"preset": "3gpp-uma", "duration_s": 0.5, "cell": {"subbands": 2}}
    scenario |= {"users": [{"count": 20, "mobility": {"speed_kmh": 500}}]}
    moving, frozen = (
        noma_des.simulate(scenario | {"network": {"sites": 7, "frozen_gains": each}})
        for each in (False, True)
    )
    assert len(moving.handovers) and not len(frozen.handovers)
    by_user = frozen.positions.groupby("user")
    assert (by_user.mean_snr_db.nunique() == 1).all() and (by_user.x_m.nunique() > 1).all()
    assert frozen.rates.nunique().max() > 400
