"""RLC against its slow twin, which is told only the room and the fate of each block."""

import numpy as np
import pytest
from support import steady_link
from support.rlc_twin import Twin
from support.traffic import scripted

import noma_des

TTIS = 1200


def random_case(rng, mode):
    """Grants of 4 to 32 bytes, which change in every TTI so that repeats are cut anew."""
    link = {
        "block_errors": True,
        "fixed_error_rate": rng.choice([0.02, 0.1, 0.3, 0.6, 0.93]),
        "harq_retransmissions": rng.choice([0, 0, 1, 3]),
        "lead_ttis": rng.choice([0, 1, 4]),
        "tdd_pattern": rng.choice(["D", "DDDSU", "DSUU"]),
        "special_downlink_share": 0.5,
        "harq_feedback_ttis": rng.choice([1, 4]),
        "harq_processes": rng.choice([3, 16]),
    }
    reassembly, prohibit, delay = rng.choice([0, 1, 2.5, 8, 20], 3)
    timers = reassembly, prohibit, delay, max(prohibit, delay) + rng.choice([0.5, 3, 25])
    keys = "reassembly_s", "status_prohibit_s", "status_delay_s", "poll_s"
    rlc = {"mode": mode} | {key: ms / 1e3 for key, ms in zip(keys, timers, strict=True)}
    times = np.cumsum(rng.exponential(rng.choice([1, 4, 30]), 300)).astype(int)
    sizes = rng.integers(1, rng.choice([4, 20, 80]), 300)
    traffic = scripted(list(zip(times / 1e3, sizes.tolist(), strict=True)))
    channel = {"replay": rng.choice([1.0, 3.0, 15.0], (TTIS, 1, 1))}
    scenario = steady_link(64e3) | {"channel": channel, "users": [{"traffic": traffic}]}
    link = {key: np.asarray(value).item() for key, value in link.items()}
    return scenario | {"link": link, "rlc": rlc, "log": {"grants": True}}, timers, times, sizes


def check_against_twin(seed, mode):
    scenario, (reassembly, prohibit, delay, poll), times, sizes = random_case(
        np.random.default_rng(seed), mode
    )
    run, lead = noma_des.simulate(scenario), scenario["link"]["lead_ttis"]
    twin = Twin(mode == "acknowledged", reassembly, prohibit, delay + lead, poll)
    sent, on_air, new_bytes = {row.tti: row for row in run.blocks.itertuples()}, {}, np.zeros(TTIS)
    is_idle = run.indicators.measured.activity[:, 0] == 0
    for tti in range(TTIS):
        for packet in np.flatnonzero(times + lead == tti):
            twin.arrive(packet, sizes[packet])
        twin.hear(tti)
        assert not (is_idle[tti] and twin.has_data), tti
        if block := sent.get(tti):
            if block.attempt == 1:
                assert twin.has_data, tti
                on_air[tti] = twin.send(tti, round(block.size_bits / 8))
            if block.outcome == "decoded":
                new_bytes[tti] = twin.receive(*on_air[block.first_tti])
            elif block.outcome == "lost":
                twin.give_up(on_air[block.first_tti][0])
        twin.close_tti(tti + 1)
    delivered = run.packets.query("outcome == 'delivered'")
    ends = ((delivered["arrival_s"] + delivered["delay_s"]) * 1e3).round()
    assert ends.to_dict() == twin.deliveries()
    assert run.rates.to_numpy()[:, 0] / 8e3 == pytest.approx(new_bytes, abs=1e-3)
    if mode == "acknowledged":
        assert run.summary["rlc_repeat_rate"] == pytest.approx(twin.repeated_bytes / len(twin.repeats))


@pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
@pytest.mark.parametrize("mode", ["acknowledged", "unacknowledged"])
@pytest.mark.parametrize("seed", range(20))
def test_deliveries_rates_and_repeats_are_the_twins(seed, mode):
    check_against_twin(seed, mode)
