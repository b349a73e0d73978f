"""Once the sources have stopped, everything ends in both directions, whatever features are mixed."""

import pytest
from support.random_scenarios import random_scenario
from support.traffic import assert_balanced

import noma_des

pytestmark = pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
STOP_S, END_S = 0.1, 2.0


def ending_scenario(seed):
    """With room for all the traffic, and a channel that carries it."""
    scenario = random_scenario(seed, policies=("pf-oma", "wnopf", "round-robin", "on-time"), with_uplink=True)
    scenario |= {"duration_s": END_S, "warmup_s": 0, "log": {}, "channel": {"fading": "none"}}
    scenario["cell"] |= {"bandwidth_hz": 1e7, "subbands": 9}
    scenario["uplink"] |= {"max_power_dbm": 23, "p0_dbm": -90, "alpha": 1}
    if scenario["link"].get("fixed_error_rate", 0) > 0.1:
        scenario["link"]["fixed_error_rate"] = 0.1
    if "network" in scenario:
        scenario["network"] |= {"sites": 1, "indoor_share": 0}
    for group in scenario["users"]:
        group.pop("fixed_bits_per_hz", None)
        group |= {} if "network" in scenario else {"snr_db": 15}
        group |= {"arrivals": {"per_s": 4}} if "arrivals" in group else {}
        group.get("configured_grant", {})["period_s"] = 0.051
        for flow in group.get("flows", [group]):
            flow["traffic"] = flow["traffic"] | {"stop_s": min(flow["traffic"].get("stop_s", 1), STOP_S)}
    return scenario


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_packet_ends_and_every_visitor_leaves(seed):
    run = noma_des.simulate(ending_scenario(seed))
    have_losses = set()  # for which TCP may wait any time
    for direction in (run, run.uplink):
        packets = direction.packets
        assert packets[(packets.outcome == "queued") & (packets.arrival_s < END_S - 1)].empty
        have_losses |= set(packets.user[~packets.outcome.isin(["delivered", "queued"])])
        if len(packets) and packets.ended_s.fillna(END_S).max() < END_S - 0.1:
            assert_balanced(direction)
    users = run.users.drop(index=[*have_losses])
    if "left_s" in users:
        assert users.left_s[users.joined_s.between(1e-9, END_S - 1.3)].notna().all()
    for messages in (run.messages, run.uplink.messages):
        assert (
            messages[messages.user.isin(users.index) & (messages.sent_s < END_S - 1.3)]
            .outcome.ne("queued")
            .all()
        )
