"""Whatever the timers, the errors and the traffic: all of it ends, and RLC then holds nothing."""

import numpy as np
import pytest
from support.random_scenarios import MANAGERS

import noma_des
from noma_des.traffic.queues.state import FREE
from noma_des.traffic.rlc.state import FREE_PDUS

STOP_S = 0.15
BUFFERS = [
    {},
    {"limit_packets": 3},
    {"limit_packets": 5, "when_full": "drop-oldest"},
    {"deadline_s": 0.02},
    {"codel": True, "codel_interval_s": 0.01},
]


def random_scenario(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def flow(nth):
        size_bytes = max(1, round(bandwidth_hz / 8e3 * pick(0.03, 0.4, 3, 20)))
        rate_bps = max(bandwidth_hz * pick(0.1, 1), 8 * size_bytes * 20)
        traffic = {"model": "poisson", "packet_bytes": size_bytes, "rate_bps": rate_bps, "stop_s": STOP_S}
        return {"name": f"flow {nth}", "priority": pick(1, 2), "traffic": traffic, "buffer": pick(*BUFFERS)}

    bandwidth_hz, prohibit_s, delay_s = pick(2e3, 1e5, 2e7, 1e9), pick(0, 0.001, 0.006), pick(0, 0.001, 0.004)
    rlc = {
        "mode": pick("acknowledged", "acknowledged", "unacknowledged"),
        "reassembly_s": pick(0, 0.002, 0.01),
    }
    rlc |= {"status_prohibit_s": prohibit_s, "status_delay_s": delay_s}
    rlc["poll_s"] = max(prohibit_s, delay_s) + pick(1e-6, 0.003)
    link = {
        "lead_ttis": pick(0, 3),
        "tdd_pattern": pick("D", "DDSU"),
        "receive_processing_s": pick(0, 0.0015),
    }
    if pick(True, True, True, False):
        link |= {"block_errors": True, "fixed_error_rate": pick(None, 0, 0.05, 0.3, 0.8, 1)}
        link |= {"harq_retransmissions": pick(0, 0, 2), "harq_feedback_ttis": pick(None, 2)}
        link |= {"report_delay_s": 0.004}
    users = [
        {"snr_db": pick(10, 25), "flows": [flow(nth) for nth in range(pick(1, 2, 3))]}
        for _ in range(pick(1, 3))
    ]
    cell = {"bandwidth_hz": bandwidth_hz, "subbands": pick(1, 3)}
    return {"seed": seed, "duration_s": 60, "cell": cell, "link": link, "rlc": rlc, "users": users}


def check_that_all_ends(scenario):
    simulation, is_acknowledged = noma_des.Simulation(scenario), scenario["rlc"]["mode"] == "acknowledged"
    buffers = simulation._downlink.buffers

    def is_busy():
        rlc = buffers.rlc
        has_pdus = is_acknowledged and rlc.entities.by_queue["pdus"]["length"].any()
        return has_pdus or rlc.air.on_air[0] or buffers.ledger.state.flows["unfinished"].any()

    while is_busy() or buffers._tti < 2000 * STOP_S:
        assert not simulation.done, "stalled"
        for _ in range(20):
            simulation.step()
    for _ in range(40):
        simulation.step()
    state, rlc = buffers.ledger.state, buffers.rlc.entities
    assert not any(state.queues[key].any() for key in ("held_bytes", "held_packets", "repeat_bits"))
    assert state.lists[FREE]["length"] == len(state.packets)
    # Without acknowledgements, a lost tail is kept until another piece shows the gap.
    assert rlc.lists[FREE_PDUS]["length"] + rlc.by_queue["pdus"]["length"].sum() == len(rlc.pdus)
    simulation.close()
    run = noma_des.simulate(scenario | {"duration_s": buffers._tti / 1e3})
    packets, carried_bytes = run.packets, run.rates.to_numpy().sum() / 8e3
    assert "queued" not in set(packets["outcome"])
    assert (run.delays.to_numpy() >= 0).all()
    assert run.delays.sum(axis=1).tolist() == pytest.approx(packets["delay_s"].dropna().tolist())
    delivered_bytes, lost_bytes = (
        packets["size_bytes"][packets["outcome"] == o].sum() for o in ("delivered", "lost")
    )
    assert delivered_bytes <= carried_bytes * (1 + 1e-6)
    if is_acknowledged:
        assert carried_bytes <= (delivered_bytes + lost_bytes) * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("seed", range(15))
def test_everything_ends_and_all_room_is_freed(seed):
    check_that_all_ends(random_scenario(seed))


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("seed", range(100, 100 + 2 * len(MANAGERS)))
def test_so_it_is_when_flows_share_a_managed_queue(seed):
    scenario, manager = random_scenario(seed), MANAGERS[seed // 2 % len(MANAGERS)]
    order = {"fq-codel": "fair", "dualpi2": "dual"}.get(manager["model"], ["fair", "dual"][seed % 2])
    for user in scenario["users"]:
        user["buffer"] = user["flows"][0]["buffer"] | {"manager": manager, "order": order}
        user["flows"] = [
            {"traffic": flow["traffic"] | {"ecn": ecn}}
            for flow in user["flows"]
            for ecn in ("off", "scalable")
        ]
    check_that_all_ends(scenario)
