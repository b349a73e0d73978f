"""Small seeded scenarios that mix features at random, and what must hold in every one of them."""

import random

import numpy as np

import noma_des
from noma_des.scheduling.policies import POLICIES

TABLES = "rates", "queues", "users", "flows", "groups", "cells", "handovers", "packets", "grants", "positions"
TABLES += "messages", "delays", "blocks", "senders", "slices"
SIGNED = ["x_m", "y_m", "mean_snr_db", "log_utility", "excess_load_bps", "video_score", "device_power_saving"]
SHARES = ["jain", "gini_long", "gini_short", "rate_outage", "zero_rate_share", "packet_loss_rate", "cell_use"]
SHARES += ["packets_in_budget", "xr_frames_in_budget", "files_unfinished", "pages_unfinished"]
SHARES += ["sic_failure_rate", "block_error_rate", "block_loss_rate", "device_power_saving"]
SHARES += ["guarantee_shortfall", "slice_share", "slice_shortfall", "packet_mark_rate"]
WITH_PROCESSING = {"preset", "lead_ttis", "send_processing_s", "receive_processing_s"}
SOURCES = (
    {"model": "full-buffer"},
    {"model": "cbr", "rate_bps": 3e5, "packet_bytes": 300},
    {"model": "poisson", "rate_bps": 1e6},
    {"model": "on-off", "mean_on_s": 0.02, "mean_off_s": 0.02},
    {"model": "file", "file_bytes": 8000},
    {"model": "ftp2", "file_bytes": 8000, "mean_reading_s": 0.02},
    {"model": "ftp3", "file_bytes": 8000, "files_per_s": 20},
    {"model": "voip"},
    {"model": "gaming"},
    {"model": "web", "mean_reading_s": 0.02, "mean_parsing_s": 0.01},
    {"model": "xr", "rate_bps": 1e6},
    {"model": "video", "ladder_bps": [3e5, 1e6], "segment_s": 0.04, "startup_buffer_s": 0.04},
)


@noma_des.queue_manager
def hasty(packet, queue):
    return 0.2


@noma_des.queue_manager(when="arrives")
def unwelcoming(packet, queue):
    return 0.2


MANAGERS = (
    {"model": "fq-codel", "target_s": 0.002, "interval_s": 0.005},
    {"model": "pie", "target_s": 0.001, "burst_s": 0},
    {"model": "dualpi2", "target_s": 0.001},
    {"model": "ramp"},
    {"model": hasty},
    {"model": unwelcoming},
)


class Relative:
    def allocate(self, tti):
        return 1 / (1 + tti.snr.mean(axis=1))


class Anyone:
    def allocate(self, tti):
        shares = np.zeros(tti.snr.shape)
        if tti.has_data.any() and tti.free.any():
            shares[tti.rng.choice(np.flatnonzero(tti.has_data))] = tti.free
        return shares


class OneSubband:
    def allocate(self, tti):
        shares = np.zeros(tti.snr.shape)
        if tti.has_data.any() and tti.free.any():
            shares[tti.rng.choice(np.flatnonzero(tti.has_data)), tti.free.argmax()] = tti.free_power
        return shares


class Draw(random.Random):
    def some(self, chance, **choices):
        """Each key with this chance, with one of its values."""
        return {key: self.choice(values) for key, values in choices.items() if self.random() < chance}

    def buffer(self):
        return self.some(0.4, limit_bytes=[3000, 30_000], deadline_s=[0.004, 0.03], codel=[True])

    def flow(self, must_end):
        traffic = self.choice(SOURCES) | self.some(0.2, start_s=[0.0104, 0.03], stop_s=[0.05, 0.1])
        flow = {"traffic": {"stop_s": 0.04} | traffic if must_end else traffic}
        if self.random() < 0.4:
            flow["transport"] = {"model": self.choice(["reno", "cubic"]), "rtt_s": self.choice([0, 0.0101])}
        if (traffic["model"] != "full-buffer" or "transport" in flow) and self.random() < 0.6:
            flow["buffer"] = self.buffer()
            if flow["buffer"].get("codel"):
                flow["buffer"]["codel_interval_s"] = 0.01
                flow.get("transport", {}).update(self.some(0.5, ecn=[True]))
        return flow

    def group(self, in_network):
        arrives = self.random() < 0.3
        group = (
            {"arrivals": {"per_s": self.choice([5, 60])}} if arrives else {"count": self.choice([1, 2, 5])}
        )
        group |= self.some(0.15, target_rate_bps=[3e5])
        group |= self.some(0.6, mobility=[{"speed_kmh": 500}, {"model": "random-waypoint", "speed_kmh": 300}])
        if not in_network:
            group |= self.some(0.3, snr_db=[-12, 3, 25])
        if self.random() < 0.6:
            return group | self.flow(arrives)
        flows = [self.flow(arrives) | self.some(0.3, priority=[0, 1]) for _ in range(self.choice([2, 3]))]
        return group | {"flows": flows}

    def add_to(self, group):
        group |= self.some(0.2, fixed_bits_per_hz=[0.1, 0.5, 2, 5])
        for flow in group.get("flows", [group]):
            if flow["traffic"]["model"] != "full-buffer":
                flow |= self.some(0.3, judged_as=["frames", "voice", "game", "files", "updates", "none"])
                flow |= self.some(0.2, delay_budget_s=[0.005, np.inf])
            if "buffer" in flow:
                flow["buffer"] |= self.some(0.3, limit_packets=[1, 5])
            if {"limit_bytes", "limit_packets"} & set(flow.get("buffer", ())):
                flow["buffer"] |= self.some(0.6, when_full=["drop-oldest"]) | self.some(
                    0.2, limit_bytes=[1500]
                )

    def add_stack(self, scenario):
        link, groups = scenario["link"], scenario["users"]
        link |= self.some(0.2, preset=["nr"], safest_scheme=[True])
        link |= self.some(
            0.3, lead_ttis=[1, 2], send_processing_s=[0.0003], receive_processing_s=[0.00075, 0.002]
        )
        link |= self.some(
            0.3, harq_feedback_ttis=[0, 2, 4], harq_processes=[1, 3], special_carries_feedback=[True]
        )
        if "harq_feedback_ttis" in link or "preset" in link:
            link |= self.some(0.4, tdd_pattern=["DDDSU", "DSUUDDDDDU"])
        if "lead_ttis" in link or "preset" in link:
            link.pop("harq_round_trip_ttis", None)
        if link.get("block_errors"):
            link |= self.some(0.25, fixed_error_rate=[0.1, 0.5, 0.95])
        if self.random() < 0.5:
            scenario["rlc"] = {"mode": self.choice(["acknowledged", "acknowledged", "unacknowledged"])}
            scenario["rlc"] |= self.some(0.5, reassembly_s=[0, 0.003], status_prohibit_s=[0, 0.002])
            if "status_prohibit_s" in scenario["rlc"]:
                scenario["rlc"] |= self.some(0.6, status_delay_s=[0, 0.0015])
            if "status_delay_s" in scenario["rlc"]:
                scenario["rlc"] |= self.some(0.6, poll_s=[0.002, 0.005])
        for group in groups:
            group |= self.some(0.2, target_error_rate=[0.001, 0.3])
            if self.random() < 0.25:
                group["drx"] = {"cycle_s": self.choice([0.01, 1 / 60]), "on_s": 0.006}
                group["drx"] |= self.some(0.5, inactivity_s=[0.003], offset_s=[0.0042])
            for flow in group.get("flows", [group]):
                if flow.get("buffer", {}).get("deadline_s") == 0.004 and link.keys() & WITH_PROCESSING:
                    flow["buffer"]["deadline_s"] = 0.011

    def add_senders(self, scenario):
        for flow in (flow for group in scenario["users"] for flow in group.get("flows", [group])):
            if transport := flow.get("transport"):
                transport |= self.some(0.5, model=["prague", "bbr"])
                transport |= self.some(0.4, pacing=[True], tail_loss_probe=[True], hystart=[True, "++"])

    def add_calls(self, scenario):
        for flow in (flow for group in scenario["users"] for flow in group.get("flows", [group])):
            traffic = flow["traffic"]
            if "transport" not in flow and traffic["model"] != "full-buffer":
                if self.random() < 0.25:
                    times = {key: traffic[key] for key in ("start_s", "stop_s") if key in traffic}
                    call = {"model": "nada", "start_rate_bps": 1e6, "frames_per_s": 60}
                    flow["traffic"] = call | times | {"rtt_s": self.choice([0, 0.0101])}
                flow["traffic"] = flow["traffic"] | self.some(0.3, ecn=[True, "scalable"])

    def add_service(self, scenario):
        groups = scenario["users"]
        if self.random() < 0.6:
            bounds = [{"min_share": 0.5}, {"max_share": 0.3}, {"min_share": 0.2, "max_share": 0.7}, {}]
            policies = ["pf-oma", "wnopf", "on-time", Relative, Anyone]
            policies += ["round-robin"] * (scenario["scheduler"].get("power") != "optimal")
            scenario["slices"] = {
                name: self.choice(bounds) | self.some(0.4, policy=policies) for name in "ab"
            }
        for group in groups:
            group |= self.some(0.25, priority_factor=[0.1, 4])
            group |= self.some(0.7 * ("slices" in scenario), slice=["a", "b"])
            for flow in group.get("flows", [group]):
                flow |= self.some(0.3, guaranteed_bps=[5e4, 3e5], max_bps=[3e5, 1e6])

    def add_managers(self, group):
        flows = [flow for flow in group.get("flows", ()) if self.random() < 0.8]
        if flows and self.random() < 0.6:  # so that they share a queue
            for flow in flows:
                flow.pop("buffer", None)
                flow.pop("priority", None)
            group["buffer"] = self.some(
                0.4, limit_packets=[1, 9], deadline_s=[0.03], when_full=["drop-oldest"]
            )
        for buffer in (each["buffer"] for each in [group, *group.get("flows", ())] if "buffer" in each):
            buffer |= self.some(0.7, manager=MANAGERS)
            if buffer.get("manager", {}).get("model") not in ("fq-codel", "dualpi2"):
                buffer |= self.some(0.6, order=["fair", "dual"])

    def add_uplink(self, scenario):
        uplink = {
            "policy": self.choice([*POLICIES, Relative, Anyone]),
            "request_period_s": self.choice([0.002, 0.007]),
        }
        uplink |= self.some(
            0.3, max_users_per_subband=[1, 3], first_grant_bytes=[20], grant_delay_ttis=[0, 5]
        )
        uplink |= self.some(
            0.2, knows_queues=[True], send_processing_s=[0.0004], receive_processing_s=[0.0012]
        )
        if "estimation_error" in scenario["link"]:
            uplink["max_users_per_subband"] = 1
        scenario["uplink"] = uplink | self.some(0.4, p0_dbm=[-90], alpha=[0.8], max_power_dbm=[-20, 0])
        for group in scenario["users"]:
            grant = {"period_s": self.choice([0.002, 0.011]), "bytes": self.choice([40, 2000])}
            group |= self.some(0.3, configured_grant=[grant])
            for flow in group.get("flows", [group]):
                flow |= self.some(0.5, direction=["up"]) | self.some(
                    0.3 * ("flows" in group), reply_priority=[0]
                )
                if self.random() < 0.2:
                    times = {
                        key: flow["traffic"][key] for key in ("start_s", "stop_s") if key in flow["traffic"]
                    }
                    flow["traffic"] = times | self.choice(
                        [{"model": "pose"}, {"model": "ping", "interval_s": 0.011}]
                    )
                    flow.pop("judged_as", None)
                    if flow["traffic"]["model"] == "ping":
                        flow.pop("transport", None)
                if flow.get("buffer", {}).get("deadline_s") == 0.004:
                    flow["buffer"]["deadline_s"] = 0.011

    def add_surroundings(self, scenario):
        scenario["network"] |= self.some(0.5, sight=["smooth"], walls=["legacy"])
        for group in scenario["users"]:
            group |= self.some(0.3, surroundings=["indoors", "outdoors", "car"])
            if "count" in group and scenario["network"]["sites"] == 1 and self.random() < 0.4:
                group["per_cell"] = -(-group.pop("count") // 3)
        scenario["network"] |= self.some(0.1, frozen_gains=[True])

    def add_antennas(self, scenario):
        """And take out what they refuse."""
        shape = self.choice([(1, 1, 1), (1, 1, 2), (1, 2, 2), (3, 1, 1), (2, 3, 2)])
        antennas = dict(zip(("rows", "columns", "polarisations"), shape, strict=True))
        antennas |= self.some(0.4, receive=[1, 2], max_beam_owners=[1, 2], elements_per_port=[1])
        antennas["knowledge"] = self.choice(["reciprocity", "type-1", "type-2"][: 2 * shape[2] - 1])
        if antennas["knowledge"] == "reciprocity":
            most = min(np.prod(shape), antennas.get("receive", 4))
            antennas |= self.some(0.4, sounding_error_db=[-10], max_rank=[1, most])
        scenario |= {"antennas": antennas, "channel": {}}
        scenario["network"] |= self.some(0.3, faded_interferers=[0, 1], sectors=[1], environment=["umi"])
        scenario["cell"] |= self.some(0.15, subbands=[19]) | self.some(0.3, power_dbm=[-10])
        scenario["link"].pop("estimation_error", None)
        for group in scenario["users"]:
            group.pop("fixed_bits_per_hz", None)
        for table in scenario["scheduler"], *scenario.get("slices", {}).values():
            if table.get("policy") in ("round-robin", "round-robin-oma", Anyone, OneSubband):
                table["policy"] = self.choice([Relative, "pf-noma"])

    def link(self):
        link = self.some(0.5, rate_model=["cqi-64qam", "attenuated-shannon", "nr-64qam", "nr-256qam"])
        link |= self.some(0.3, tdd_pattern=["DDDSU", "UD"], report_delay_s=[0.004], in_order=[True])
        link |= self.some(0.15, sic_order=["mean"], sic_residual=[0.01], estimation_error=[0.01])
        link |= self.some(0.15, overhead=[0.14], report_error_db=[2], report_period_s=[0.004])
        if self.random() < 0.6:
            link |= {"block_errors": True} | self.some(0.7, harq_retransmissions=[1, 3], outer_loop=[True])
        if "harq_retransmissions" in link:
            link |= self.some(0.5, harq_shares_subbands=[True], harq_round_trip_ttis=[1, 3])
        if "outer_loop" in link:
            link |= self.some(0.5, outer_loop_floor=[True])
        return link


def random_scenario(
    seed,
    policies=(*POLICIES, Relative, Anyone, OneSubband),
    with_more=True,
    with_uplink=False,
    with_surroundings=True,
    with_antennas=False,
):
    draw = Draw(seed)
    in_network, policy = draw.random() < 0.4 or with_antennas, draw.choice(policies)
    scenario = {
        "seed": seed,
        "duration_s": 0.15,
        "warmup_s": draw.choice([0, 0.04]),
        "cell": {"bandwidth_hz": 1e6, "subbands": draw.choice([1, 3, 9])}
        | draw.some(0.2, tti_s=[5e-4, 2e-3]),
        "channel": draw.some(0.3, fading=["flat", "epa", "none"]),
        "scheduler": {"policy": policy} | draw.some(0.2, max_users_per_subband=[1, 3]),
        "link": draw.link(),
        "log": {"grants": True},
        "users": [draw.group(in_network) for _ in range(draw.choice([1, 2, 3]))],
    }
    if isinstance(policy, str) and "round-robin" not in policy:
        scenario["scheduler"] |= draw.some(0.3, power=["fixed", "optimal"])
    if policy is OneSubband:
        scenario["cell"]["power_budget"] = "total"
    if in_network:
        scenario["network"] = {"sites": draw.choice([1, 1, 7]), "indoor_share": 0.2, "site_distance_m": 80}
        scenario["cell"]["min_distance_m"] = 10
        scenario["handover"] = {"hysteresis_db": 0, "time_to_trigger_s": 0, "filter_coefficient": 0}
        scenario["handover"] |= {"measurement_period_s": 0.02, "preparation_s": 0.002, "interruption_s": 0.01}
    more = Draw(f"more {seed}")  # with numbers of its own, so that seeds which found a fault keep their cases
    for group in scenario["users"] if with_more else ():
        more.add_to(group)
    if with_more and more.random() < 0.8:
        more.add_stack(scenario)
    if with_more:
        Draw(f"senders {seed}").add_senders(scenario)
        Draw(f"calls {seed}").add_calls(scenario)
    if with_more and (service := Draw(f"service {seed}")).random() < 0.5:
        service.add_service(scenario)
    for nth, group in enumerate(scenario["users"] if with_more else ()):
        Draw(f"managers {seed} {nth}").add_managers(group)
    if with_more and with_surroundings and in_network:
        Draw(f"surroundings {seed}").add_surroundings(scenario)
    if with_more and scenario["link"].get("outer_loop"):
        scenario["link"] |= Draw(f"targets {seed}").some(0.6, per_block_targets=[True])
    if with_uplink:
        Draw(f"uplink {seed}").add_uplink(scenario)
    if with_antennas:
        Draw(f"antennas {seed}").add_antennas(scenario)
    return scenario


def assert_alike(run, other):
    assert run.summary == other.summary
    for table in TABLES:
        ours, theirs = (getattr(each, table).drop(columns="policy", errors="ignore") for each in (run, other))
        assert ours.equals(theirs), table
    if run.uplink or other.uplink:
        assert_alike(run.uplink, other.uplink)


def stepped(scenario):
    sim = noma_des.Simulation(scenario)
    while not sim.done:
        sim.observe()
        if sim.scenario.uplink:
            sim.uplink.observe()
        sim.step()
    return sim.result()


def seen_by(run):
    """The scenario, with the times and the policy of the run's direction."""
    return run.indicators.measured.scenario


def assert_messages_match_packets(run):
    """A message is whole only once all of its bytes were delivered, and no sooner than the last of them."""
    keys, packets = ["user", "flow", "message"], run.packets
    is_new = (packets.outcome == "delivered") & ~packets.get("is_duplicate", np.False_)
    got = (
        packets[is_new].groupby(keys, observed=True).agg(got=("size_bytes", "sum"), last_s=("ended_s", "max"))
    )
    whole = run.messages.query("outcome == 'delivered'").join(got, on=keys)
    assert not run.messages.duplicated(keys).any()
    assert (whole.got == whole.size_bytes).all()
    assert (whole.delivered_s >= whole.last_s).all()
    mean_s = whole.delay_s[whole.sent_s >= run.scenario["warmup_s"]].mean()
    assert np.isclose(mean_s, run.summary["message_delay_mean_s"] or np.nan, equal_nan=True)


def assert_parts_add_up(run):
    """To the nanosecond. Each part is held to what the other tables say of it, where they can tell."""
    delivered, link = run.packets.query("outcome == 'delivered'"), seen_by(run)["link"]
    parts_ns, tti_s = (run.delays * 1e9).round().astype(np.int64), run.scenario["cell"]["tti_s"]
    assert parts_ns.index.equals(delivered.index)
    assert (parts_ns >= 0).all(axis=None)
    assert parts_ns.sum(axis=1).tolist() == (delivered.delay_s * 1e9).round().tolist()
    processing_s = link["lead_ttis"] * tti_s + link["send_processing_s"] + link["receive_processing_s"]
    assert np.allclose(run.delays.processing_s, processing_s)
    assert (run.delays.sending_s > tti_s - 1e-9).all()
    assert link["block_errors"] or not run.delays[["repeats_s", "reordering_s"]].any(axis=None)
    assert len(run.handovers) or not run.delays.handover_s.any()
    measured = run.delays[delivered.arrival_s >= run.scenario["warmup_s"]]
    for part in measured if len(measured) else ():
        assert np.isclose(run.summary[f"delay_mean_{part}"], measured[part].mean())
    if len(measured):
        worst = np.sort(measured.sum(axis=1))[len(measured) * 99 // 100 :].mean()
        assert np.isclose(sum(run.summary[f"delay_tail_{part}"] for part in measured), worst)


def assert_blocks_keep_to_harq(run):
    blocks, link = run.blocks, run.simulated.link if run.simulated else None
    assert not blocks.duplicated(["tti", "user"]).any()
    tries = blocks.groupby(["user", "first_tti"])
    assert (blocks.attempt == tries.cumcount() + 1).all()
    earlier = tries[["tti", "outcome"]].shift().dropna()
    assert (earlier.outcome == "failed").all()
    if link and len(earlier):
        ttis, lags = blocks.tti[earlier.index].to_numpy(), np.array(link.repeat_lags)
        if run.recording.is_uplink:
            lags = np.array(link.frame.grant_lags(run.simulated.uplink.grant_delay_ttis, link.lead_ttis))
        assert (earlier.tti <= ttis - lags[ttis % len(lags)]).all()


def assert_service_is_bounded(run):
    """Slices share no subband and keep to their most shares. Flows keep their caps and own up to debts."""
    scenario, roster = run.scenario, run.indicators.measured.roster
    groups = [scenario["users"][number] for number in roster.group]
    grants = run.grants.assign(slice=[groups[user].get("slice", "") for user in run.grants.user])
    if "beam" in grants:  # a repeat keeps its beam, whoever has the subband by then
        grants = grants.merge(run.blocks.query("attempt == 1")[["tti", "user"]])
    assert (grants.groupby([*grants.filter(["tti", "cell", "subband"])]).slice.nunique() == 1).all()
    # Only repeats can overdraw a slice, by a round trip's blocks at most.
    ttis = (scenario["duration_s"] - scenario["warmup_s"]) / scenario["cell"]["tti_s"]
    slack = (2 + 8 * bool(scenario["link"]["harq_retransmissions"])) / ttis
    if not (run.recording.is_uplink and any("configured_grant" in group for group in groups)):
        assert (
            run.slices.slice_share
            < run.slices.max_share + min(slack, 0.1) * (1 + 4 * run.recording.is_uplink)
        ).all()
    flows = [flow for group in groups for flow in group.get("flows", [group])]
    models = roster.by_flow(lambda kind: kind.model)
    flows = [
        {"traffic": {"model": model}} if model == "replies" else flow
        for flow, model in zip(flows, models, strict=True)
        if model != "none"
    ]
    for flow, (_, row) in zip(flows, run.flows.iterrows(), strict=True):
        traffic = flow["traffic"]
        is_endless = traffic["model"] == "full-buffer" and not (
            traffic.get("start_s") or traffic.get("stop_s")
        )
        if is_endless and flow.get("guaranteed_bps") and not (flow.get("transport") or scenario["warmup_s"]):
            unmet = 1 - row.mean_rate_bps / flow["guaranteed_bps"]
            # What is still on the air at the end counts as delivered.
            assert row.guarantee_shortfall >= unmet - 1e-6 or scenario["link"]["harq_retransmissions"]
    caps_bps = [flow.get("max_bps", np.inf) for flow in flows]
    packets = run.packets[(run.packets.outcome == "delivered") & ~run.packets.get("is_duplicate", np.False_)]
    bits = 8 * packets.groupby(["user", "flow"], observed=True).size_bytes.sum()
    for user, flow, cap_bps in zip(run.flows.user, run.flows.flow, caps_bps, strict=True):
        assert bits.get((user, flow), 0) <= cap_bps * scenario["duration_s"] * (1 + 1e-9)


def assert_beams_keep_to_the_array(run):
    antennas, grants = run.scenario["antennas"], run.grants
    subband = [*grants.filter(["tti", "cell", "subband"])]
    beams = grants.groupby([*subband, "beam"])
    assert np.allclose(beams.power_share.sum(), 1, atol=1e-6) or run.scenario["link"]["harq_retransmissions"]
    assert (beams.power_share.sum() < 1 + 1e-6).all()
    assert (beams.size() <= run.scenario["scheduler"]["max_users_per_subband"]).all()
    assert (beams.user.nunique() == beams.size()).all()
    assert (
        grants.beam
        < min(antennas["max_beams"], antennas["rows"] * antennas["columns"] * antennas["polarisations"])
    ).all()
    assert (grants.groupby([*subband, "user"]).size() <= min(antennas["max_rank"], antennas["receive"])).all()
    if run.scenario["scheduler"]["max_users_per_subband"] == 1:
        assert (grants.groupby(subband).user.nunique() <= antennas.get("max_beam_owners", 16)).all()
    assert run.recording.cells["power"].max() < run.scenario["cell"]["subbands"] + 1e-6


def assert_possible(run):
    tti_s, duration_s = run.scenario["cell"]["tti_s"], run.scenario["duration_s"]
    for table in (run.users, run.flows, run.groups, run.cells):
        numbers = table.select_dtypes("number").drop(columns=SIGNED, errors="ignore").fillna(0)
        assert numbers.columns[(numbers < 0).any() | np.isinf(numbers).any()].tolist() == []
        assert numbers.columns[(numbers > 1 + 1e-9).any() & numbers.columns.isin(SHARES)].tolist() == []
        if "offered_bytes" in table:
            parts = numbers.delivered_bytes + numbers.dropped_bytes + numbers.queued_bytes
            assert np.allclose(numbers.offered_bytes, parts)
    assert np.isclose(run.cells.throughput_bps.sum(), run.summary["throughput_bps"])
    assert np.isclose(run.groups.throughput_bps.sum(), run.summary["throughput_bps"])

    packets, rates, grants = run.packets, run.rates, run.grants
    delivered = packets[packets.outcome == "delivered"]
    assert (delivered.delay_s > tti_s - 1e-9).all()
    assert (delivered.delivered_s < duration_s + 1e-9).all()
    # No user has whole packets before it has been sent their bits, nor bits before they have arrived.
    for user, own in packets.groupby("user"):
        sent_bits = rates[user].to_numpy().cumsum() * tti_s
        ends_s = (np.arange(len(rates)) + 1) * tti_s + 1e-9
        got = own[own.outcome == "delivered"]
        assert (8 * (got.delivered_s.to_numpy() < ends_s[:, None]) @ got.size_bytes <= sent_bits + 1e-3).all()
        if "full-buffer" not in run.users.traffic[user]:
            come = own.arrival_s.to_numpy() < ends_s[:, None] - tti_s
            assert (sent_bits <= 8 * come @ own.size_bytes + 1e-3).all()
    if run.scenario["link"]["in_order"] or run.scenario["rlc"]["mode"] != "off":
        assert delivered.groupby(["user", "flow"], observed=True).delivered_s.is_monotonic_increasing.all()

    assert_messages_match_packets(run)
    assert_parts_add_up(run)
    assert_blocks_keep_to_harq(run)
    assert_service_is_bounded(run)
    for user, group in enumerate(run.indicators.measured.roster.group):
        has_one_way = "uplink" not in run.scenario
        if has_one_way and (limit_bytes := run.scenario["users"][group]["buffer"].get("limit_bytes")):
            assert run.queues[user].max() <= limit_bytes
        if bits := run.indicators.measured.roster.groups[group].get("fixed_bits_per_hz"):
            cell, link, own = run.scenario["cell"], run.scenario["link"], grants[grants.user == user]
            shares = [
                link["special_downlink_share"]
                if link["tdd_pattern"][tti % len(link["tdd_pattern"])] == "S" and not run.recording.is_uplink
                else 1
                for tti in own.tti
            ]
            subband_hz = cell["bandwidth_hz"] / cell["subbands"] * (1 - link["overhead"])
            assert np.allclose(own.rate_bps, bits * subband_hz * np.array(shares))

    pattern = run.scenario["link"]["tdd_pattern"]
    is_up = np.array([pattern[tti % len(pattern)] == "U" for tti in range(len(rates))])
    assert not rates.to_numpy()[(~is_up & ("U" in pattern)) if run.recording.is_uplink else is_up].any()
    for handover in run.handovers.itertuples():
        times_s = np.arange(len(rates)) * tti_s - handover.time_s
        assert not rates[handover.user][(times_s > 1e-9) & (times_s < handover.interruption_s - 1e-9)].any()
    slot = ["tti", "cell"] if "cell" in grants else ["tti"]
    cell = run.scenario["cell"]
    by_slot = slot if cell["power_budget"] == "total" else [*slot, "subband"]
    most = cell["subbands"] if cell["power_budget"] == "total" else 1
    if run.recording.is_uplink:  # where a share is of its device's maximum
        by_slot, most = ["tti", "user"], 1
        radiated_w = grants.groupby("tti").power_share.sum() * 10 ** (
            run.scenario["uplink"]["max_power_dbm"] / 10 - 3
        )
        assert np.allclose(radiated_w.reindex(rates.index, fill_value=0), run.recording.power_w.sum(axis=1))
    if "beam" in grants:
        assert_beams_keep_to_the_array(run)
        return assert_possible(run.uplink) if run.uplink else None
    assert (grants.groupby(by_slot).power_share.sum() < most * (1 + 1e-6)).all()
    assert (
        grants.groupby([*slot, "subband"]).size() <= seen_by(run)["scheduler"]["max_users_per_subband"]
    ).all()
    if run.uplink:
        assert_possible(run.uplink)
