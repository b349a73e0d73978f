"""All else on top of an array: policies, the stack, slices, guarantees, the uplink, and what is refused."""

import subprocess
import sys

import numpy as np
import pytest
from support.antennas import IDEAL_LINK, RECIPROCITY, Network, array_of, users
from support.random_scenarios import assert_alike, assert_beams_keep_to_the_array

import noma_des
from noma_des import InputError, SettingWarning

pytestmark = pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")
LONE_CELL = {"network": {"sites": 1, "sectors": 1}, "cell": {"subbands": 6, "power_dbm": 30}}
SMALL = LONE_CELL | {"antennas": {"rows": 1, "columns": 2}, "duration_s": 0.1, "log": {"grants": True}}
POISSON = {"model": "poisson", "rate_bps": 8e6}


@noma_des.policy(noma=False)
def least_served(user):
    return -1 - user.average_bps


def run_of(overrides=None, base=SMALL):
    return noma_des.simulate(noma_des.load_scenario(base, overrides))


@pytest.mark.parametrize(
    ("scheduler", "group"),
    [
        ({"policy": "pf-oma"}, {}),
        ({"policy": "wnopf"}, {}),
        ({"policy": "j-wnopf", "power": "optimal"}, {"traffic": POISSON}),
        ({"policy": "slot-fair"}, {"traffic": POISSON}),
        ({"policy": "pf-noma", "max_users_per_subband": 3}, {}),
        ({"policy": "pf-noma"}, {"count": 40}),
        ({"policy": least_served}, {}),
    ],
)
def test_one_port_and_one_antenna_are_scheduled_as_a_cell_without_an_array(scheduler, group):
    antennas = {"rows": 1, "columns": 1, "polarisations": 1, "receive": 1, "knowledge": "reciprocity"}
    common = {"scheduler": scheduler, "users": [{"count": 7} | group], "duration_s": 0.02}
    scenario = LONE_CELL | common | {"antennas": antennas | {"precoding_group_hz": 1}}
    sim, snr = noma_des.Simulation(noma_des.load_scenario(scenario, {"cell.power_dbm": 5})), []
    while not sim.done:
        snr.append(sim.observe().snr)
        sim.step()
    assert np.max(snr) < 1e4
    replayed = noma_des.simulate(common | {"channel": {"replay": np.array(snr)}})
    assert sim.result().rates.to_numpy() == pytest.approx(replayed.rates.to_numpy(), rel=5e-3, abs=50)


@noma_des.policy
def by_number(user):
    return 1 / (1 + user.number)


class ByNumber:
    def allocate(self, tti):
        return 1 / (1 + tti.users.number)


def test_a_function_a_class_and_a_step_choose_the_same_beams_by_the_same_priorities():
    settings = {"network.sectors": 3, "users": [{"count": 2}], "link.preset": "nr"}  # so one cell is empty
    run = run_of(settings | {"scheduler.policy": by_number})
    assert run.grants.beam.max() > 0
    assert run.rates.equals(run_of(settings | {"scheduler.policy": ByNumber}).rates)
    sim = noma_des.Simulation(noma_des.load_scenario(SMALL, settings))
    while not sim.done:
        sim.step(priorities=1 / (1 + sim.users))
    assert run.rates.equals(sim.result().rates)


def plan_alone(cell):
    for user in cell.users:
        user.alone_bps = cell.rate_alone_bps(user)


@noma_des.policy(noma=False, memory=["alone_bps"], plan=plan_alone)
def remembers_its_rate(user):
    return 1.0


def test_a_plan_knows_what_a_user_would_get_alone_on_all_its_beams():
    settings = RECIPROCITY | {"users": [{"count": 1}], "antennas.max_beam_owners": 1}
    sim = noma_des.Simulation(
        noma_des.load_scenario(SMALL, settings | {"scheduler.policy": remembers_its_rate})
    )
    sim.step()
    scheduler = sim._downlink.scheduler
    assert scheduler.users["remembered"][0, 0] == pytest.approx(scheduler.grants.granted_bps[0], rel=1e-3)
    assert scheduler.beams.aims.counts.min() == 2


@pytest.mark.parametrize("chance", [0, 0.3])
def test_a_lone_packet_takes_as_long_as_without_an_array(chance):
    link = {"preset": "nr", "tdd_pattern": "DDDSU", "fixed_error_rate": chance}
    group = {"traffic": {"model": "cbr", "rate_bps": 2e4, "packet_bytes": 50}, "surroundings": "outdoors"}
    settings = {"link": link, "users": [group | {"distance_m": 60}], "duration_s": 0.5}
    ours, plain = run_of(settings), run_of(settings | {"antennas": None})
    assert ours.delays.equals(plain.delays)
    assert ours.delays.repeats_s.any() == (chance > 0)


@pytest.mark.parametrize("owners", [1, 2, None])
def test_repeats_of_several_ttis_share_a_subband_only_within_its_beams_and_owners(owners):
    link = {"preset": "nr", "tdd_pattern": "DDDSU", "fixed_error_rate": 0.6}
    settings = {"link": link, "users": [{"count": 9}], "antennas.max_beam_owners": owners}
    run = run_of(settings | {"scheduler.policy": "pf-oma", "scheduler.max_users_per_subband": 1})
    assert_beams_keep_to_the_array(run)
    subbands = run.grants.groupby(["user", "tti"]).subband.agg(sorted)
    repeats = run.blocks.query("attempt > 1")
    for block in repeats.itertuples():
        assert set(subbands[block.user, block.tti]) <= set(subbands[block.user, block.first_tti])
    assert repeats.groupby("tti").first_tti.nunique().max() > 1


def test_slices_divide_the_subbands_and_each_fills_its_own_with_beams():
    slices = {"a": {"min_share": 0.7}, "b": {"policy": ByNumber}}
    groups = [{"count": 4, "slice": "a"}, {"count": 12, "slice": "b"}]
    run = run_of({"slices": slices, "users": groups, "scheduler.policy": "pf-oma"})
    subbands = run.grants.assign(is_a=run.grants.user < 4).groupby(["tti", "subband"])
    assert (subbands.is_a.nunique() == 1).all()
    assert subbands.is_a.first().mean() == pytest.approx(0.7, abs=0.01)
    assert run.slices.slice_share.tolist() == pytest.approx([0.7, 0.3], abs=0.01)
    assert (subbands.beam.nunique().groupby(subbands.is_a.first()).mean() > 1.5).all()


def test_a_guarantee_is_met_under_a_policy_that_would_starve_its_user():
    near, far = {"count": 6, "distance_m": 50}, {"distance_m": 240, "priority_factor": 1e-5}
    settings = {"network.indoor_share": 0, "scheduler.policy": "max-rate", "duration_s": 0.5}
    assert run_of(settings | {"users": [near, far]}).rates[6].mean() == 0
    rates = run_of(settings | {"users": [near, far | {"guaranteed_bps": 3e6}]}).rates
    assert 2.9e6 < rates[6].mean() < 4e6


def test_a_guarantee_to_a_user_out_of_coverage_costs_the_others_nothing():
    groups = [{"count": 4, "distance_m": 50}, {"distance_m": 900, "surroundings": "indoors"}]
    settings = {
        "network.site_distance_m": 2000,
        "network.indoor_share": 0,
        "link.preset": "nr",
        "cell.power_dbm": -15,
    }
    settings |= {"scheduler.policy": "pf-oma", "users": groups}
    rates = run_of(settings).rates
    assert not rates[4].any() and rates[0].any()
    assert rates.equals(run_of(settings | {"users.1.guaranteed_bps": 1e5}).rates)


def test_a_user_with_a_negative_priority_gets_no_beam_beside_one_with_a_positive():
    sim = noma_des.Simulation(
        noma_des.load_scenario(SMALL, {"link.preset": "nr", "scheduler.policy": "pf-oma"})
    )
    best = sim.observe().snr.min(axis=1).argmax()
    sim.step(priorities=np.where(sim.users == best, 1, -1))
    assert np.flatnonzero(sim._downlink.scheduler.grants.granted_bps).tolist() == [best]


def test_a_user_gets_no_second_beam_for_a_packet_that_one_carries():
    group = {"traffic": {"model": "voip"}, "surroundings": "outdoors", "distance_m": 50}
    grants = run_of({"users": [group], "duration_s": 0.5}).grants
    assert len(grants) and (grants.groupby("tti").size() == 1).all()
    assert run_of({"users": [group | {"traffic": {}}]}).grants.beam.max() == 1


def test_the_uplink_gathers_the_power_of_all_ports():
    """With full compensation of the path's loss, one port has the SNR that P0 sets."""
    uplink = {"uplink": {"p0_dbm": -110, "alpha": 1, "noise_figure_db": 5, "max_power_dbm": 60}}
    settings = array_of(2, 4, 2, 2) | IDEAL_LINK | users(2, 2, direction="up") | {"network.sectors": 1}
    network = Network(settings | uplink | {"link.report_delay_s": 0}).open()
    seen = network.simulation.uplink.observe().snr
    port_snr = 10 ** ((-110 + 174 - 10 * np.log10(180e3) - 5) / 10)
    mean = 10 ** ((network.gain_db[:, 0] + 41 + 174 - 70 - 7) / 10)
    gathered = np.sum(abs(network.held[:, 0, :, 0]) ** 2, axis=-1) / mean[:, None]
    assert seen == pytest.approx(port_snr * gathered, rel=1e-3)
    assert 8 < gathered.mean() < 32


def test_a_newcomer_in_a_used_seat_has_a_channel_of_its_own():
    group = {"arrivals": {"per_s": 100}, "traffic": {"model": "file", "file_bytes": 3000}}
    settings = {"users": [group | {"mobility": {"model": "static"}}], "link.report_period_s": 0.05}
    run = run_of(settings | RECIPROCITY | {"antennas.precoding_group_hz": 1, "antennas.receive": 2})
    assert len(run.users) > 3 * run.recording.users["seat"].max() > 0
    # Nothing ages or interferes, so what is planned on the right channel is what arrives.
    granted = run.grants.groupby("user").rate_bps.sum()
    needed_ttis = run.grants.groupby("user").tti.nunique()
    assert (granted * 1e-3 >= 24_000 * (1 - 1e-3))[needed_ttis == 1].all()
    sent = run.grants.groupby(["user", "tti"]).rate_bps.sum().clip(upper=24e6).groupby("user").first()
    first = run.rates.apply(lambda rates: rates[rates > 0].head(1).sum())[sent.index]
    assert first.to_numpy() == pytest.approx(sent.to_numpy(), rel=0.02)


class Shares:
    def allocate(self, tti):
        return np.zeros(tti.snr.shape)


class Evaluates:
    def allocate(self, tti):
        tti.evaluate(0, [[0]])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network": None}, r"antennas: need a \[network\]"),
        ({"antennas.rows": 17}, "antennas.rows: .* is 68. Keep to the limit of 64"),
        ({"antennas.rows": 10**9}, "antennas.rows"),
        ({"antennas.max_beams": 17}, "antennas.max_beams"),
        ({"antennas.max_beams": 5}, "antennas.max_beams: .* at most 4"),
        ({"antennas.max_rank": 3, "antennas.receive": 1}, "antennas.max_rank: .* at most 1"),
        ({"antennas.max_rank": 3}, "antennas.max_rank: .* ranks 1 and 2"),
        ({"antennas.receive": 3}, "antennas.receive"),
        ({"antennas.receive": True}, "antennas.receive"),
        ({"antennas.polarisations": 1}, "antennas.knowledge: .* two polarisations"),
        ({"antennas.rows": 9}, "antennas.knowledge: .* at most 32 ports"),
        ({"cell.subbands": 129}, "cell.subbands: .* 128 with"),
        (
            {"antennas.rows": 8, "cell.subbands": 128, "users": [{"count": 500}], "link.report_delay_s": 0.2},
            "GB",
        ),
        ({"channel.fading": "flat"}, "channel.fading: the clustered channel"),
        ({"channel.rician_k_db": 3}, "channel.rician_k_db"),
        ({"link.estimation_error": 0.1}, "link.estimation_error: does not work"),
        ({"users": [{"fixed_bits_per_hz": 1}]}, "users.0.fixed_bits_per_hz: does not work"),
        ({"scheduler.policy": "round-robin"}, "scheduler.policy: round robin does not work"),
        ({"slices.a.policy": "round-robin-oma", "users": [{"slice": "a"}]}, "slices.a.policy: round robin"),
        ({"scheduler.policy": Shares}, "'Shares'.* gave power shares"),
        ({"scheduler.policy": Evaluates}, "called evaluate, which does not work"),
    ],
)
def test_what_cannot_work_is_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=message):
        run_of(overrides)


def test_so_are_explain_channel_snr_and_a_step_by_shares_which_changes_nothing():
    run, sim = run_of(), noma_des.Simulation(SMALL)
    with pytest.raises(InputError, match="explain does not work"):
        noma_des.explain(run, 0, 0)
    with pytest.raises(InputError, match="channel_snr does not work"):
        noma_des.channel_snr(SMALL)
    sim.step()
    with pytest.raises(InputError, match="gave power shares"):
        sim.step(np.zeros((10, 6)))
    assert_alike(run, sim.run().result())


@pytest.mark.parametrize(
    "overrides",
    [
        {"antennas.sounding_error_db": -10},
        {"antennas.precoding_group_hz": 5e6},
        {"antennas.elements_per_port": 1, "antennas.row_spacing": 0.5},
        {"antennas.elements_per_port": 1, "network.tilt_deg": 3},
        {"link.block_errors": True, "link.outer_loop": False},
        {"link.block_errors": True, "link.harq_retransmissions": 1, "link.harq_shares_subbands": True},
    ],
)
def test_a_setting_without_effect_is_named(overrides):
    with pytest.warns(SettingWarning, match=[*overrides][-1]):
        noma_des.Simulation(noma_des.load_scenario(SMALL, overrides)).close()


def test_a_stored_scenario_takes_another_array_as_its_own_file_would(tmp_path):
    noma_des.simulate(SMALL | {"antennas": {"rows": 1, "columns": 1, "receive": 1}}, tmp_path)
    larger = {"antennas.columns": 2, "antennas.receive": 4}
    assert run_of(larger, tmp_path / "scenario.toml").rates.equals(run_of().rates)


@pytest.mark.parametrize(
    ("own", "key"),
    [({"link": {"preset": "ideal"}}, "link.preset has no"), ({"users": [{}]}, "users replace")],
)
def test_an_edit_that_misses_the_preset_is_named(own, key):
    with pytest.warns(SettingWarning, match=key):
        noma_des.Simulation({"preset": "3gpp-xr", "network": {"sites": 1}} | own).close()


@pytest.mark.parametrize(("warmup_s", "is_settled"), [(0, False), (0.4, True)])
def test_a_run_warns_while_its_outer_loop_has_not_settled(warmup_s, is_settled):
    settings = {"network.sites": 1, "warmup_s": warmup_s, "duration_s": warmup_s + 0.04}
    run = run_of(settings, {"preset": "3gpp-dense-urban"})
    assert (run.summary["block_error_rate"] < 0.15) == is_settled
    assert any("outer loop had not settled" in text for text in run.warnings) != is_settled


def test_a_change_of_sight_leaves_an_indoor_users_clusters_where_they_were():
    network = Network(array_of(1, 1, 2, 1) | users(30, 0, 2000) | {"network.sites": 7}).play()
    before, in_sight = network.links.copy(), network.in_sight.copy()
    has_changed = network.play(21).in_sight != in_sight
    old, new = before[has_changed], network.links[has_changed]
    assert len(new) > 2 and (old["ray_spreads_deg"] != new["ray_spreads_deg"]).any(axis=1).all()
    assert new["powers"] == pytest.approx(old["powers"])
    assert (np.sign(old["angles_deg"][:, 0]) == np.sign(new["angles_deg"][:, 0])).all()


def test_a_run_without_an_array_loads_none_of_its_code():
    code = (
        "import sys, noma_des\n"
        "noma_des.Simulation({'preset': '3gpp-uma', 'network': {'sites': 1}, 'uplink': {}}).close()\n"
        "print([name for name in sys.modules if name.startswith('noma_des') and "
        "('radio.antennas' in name or 'ing.beams' in name)])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
