"""The indicators with an uplink: closed forms, and what must not flatter."""

import json

import numpy as np
import pytest
from support import steady_link

import noma_des
from noma_des import InputError, simulate
from noma_des.presentation.overview import overview

IDEAL = {"knows_queues": True}
PING = {"traffic": {"model": "ping", "interval_s": 0.01}}


def cbr(rate_bps, packet_bytes=1000, **traffic):
    return {"traffic": {"model": "cbr", "rate_bps": rate_bps, "packet_bytes": packet_bytes} | traffic}


def cell(*groups, rate_bps=1e7, **settings):
    return steady_link(rate_bps, *groups, **{"duration_s": 0.2, "uplink": IDEAL} | settings)


def warnings_on(run, start):
    return [text for text in run.warnings if text.removeprefix("In the uplink: ").startswith(start)]


@pytest.mark.parametrize(("dbm", "sending"), [(-5, 250), (0, 250), (11.5, 475), (23, 700), (26, 700)])
@pytest.mark.parametrize(("pattern", "listens", "sends"), [("D", 1, 1), ("DDDDU", 0.8, 0.2)])
def test_a_device_that_always_sends_draws_the_power_of_tr_38840(dbm, sending, pattern, listens, sends):
    """Beside one that only receives: both count, though each is present in one direction only."""
    uplink, link = IDEAL | {"max_power_dbm": dbm}, {"tdd_pattern": pattern}
    with pytest.warns(noma_des.SettingWarning, match="only scales") if dbm != 23 else np.errstate():
        run = simulate(cell({"direction": "up"}, {}, uplink=uplink, link=link, duration_s=0.02))
    expected = [100 * listens + sending * sends, 300 * listens + 45 * (1 - listens)]
    assert run.users["device_power"].tolist() == pytest.approx(expected)
    assert (
        run.summary["device_power"] == run.uplink.summary["device_power"] == pytest.approx(np.mean(expected))
    )
    watts = 10 ** (dbm / 10 - 3)
    assert run.uplink.summary["mean_power_w"] == pytest.approx(watts * sends)
    assert run.uplink.summary["bits_per_joule"] == pytest.approx(1e7 / watts)


def test_a_users_power_is_a_mean_over_its_own_stay():
    files = {"direction": "up", "arrivals": {"per_s": 20}, "traffic": {"model": "file", "file_bytes": 12_500}}
    run = simulate(cell(files, duration_s=0.5)).uplink
    users = run.users.dropna(subset="left_s")
    energy_j = users["mean_power_w"] * (users["left_s"] - users["joined_s"])
    assert len(users) > 2
    assert energy_j.tolist() == pytest.approx([0.2 * 0.01] * len(users), rel=0.15)  # ten TTIs at 23 dBm


def test_a_direction_without_load_is_not_limited_by_it():
    up, down = simulate(cell(cbr(1e6) | {"direction": "up"})), simulate(cell(cbr(1e6)))
    assert (up.summary["load_limited"], up.uplink.summary["load_limited"]) == (False, True)
    assert (down.summary["load_limited"], down.uplink.summary["load_limited"]) == (True, False)


def test_a_device_short_of_power_is_not_limited_by_its_load():
    """It uploads one file after another, each of which ends, on an eighth of the band."""

    def uploads(env, flow):
        while True:
            yield flow.fetch(2000)

    user = {"direction": "up", "distance_m": 500, "traffic": {"model": uploads}}
    settings = {"duration_s": 0.2, "cell": {"subbands": 8}, "channel": {"fading": "none"}, "users": [user]}
    summary = simulate(settings | {"uplink": IDEAL | {"p0_dbm": -100, "max_power_dbm": 10}}).uplink.summary
    assert (summary["cell_use"], summary["full_power_share"]) == pytest.approx((1 / 8, 1), abs=0.01)
    assert not summary["load_limited"]
    assert not summary["overloaded"]


def test_replies_that_change_a_figure_are_named_with_the_figure_without_them():
    download = {"name": "get", "transport": {"rtt_s": 0.01}} | cbr(4e6)
    upload = {"name": "put", "direction": "up"} | cbr(1e6, 10_000, mtu_bytes=10_000)
    run = simulate(cell(download, upload)).uplink
    (text,), own = warnings_on(run, "Replies are mixed"), run.groups.loc["put"]
    assert run.summary["delay_mean_s"] < own["delay_mean_s"] / 2
    assert f"delay_mean_s would be {1e3 * own['delay_mean_s']:.4g} and not" in text
    assert "jain would be 1 and not" in text
    headings, rows, notes = overview(run)
    assert headings == ["Cell", "get (replies)", "put"]
    (mark,) = (note[:3] for note in notes if "1 user with nothing but replies" in note)
    assert mark in rows["cell_edge_bps"][0]
    assert not warnings_on(simulate(cell(download)), "Replies")


def test_lost_pings_make_the_round_trips_lower_bounds():
    run = simulate(cell(PING, link={"block_errors": True, "fixed_error_rate": 0.2}))
    lost = run.records("ping")["rtt_s"].isna()
    assert run.summary["ping_loss_rate"] == lost.mean() > 0
    assert {"ping_mean_s", "ping_p99_s"} <= set(run.indicators.lower_bounds)
    (text,) = warnings_on(run, "Pings")
    assert f"Pings were lost: {lost.sum()} of the {len(lost)}" in text


@pytest.mark.parametrize(("rate_bps", "rtt_s"), [(3e4, 0), (1e7, 1)], ids=["queued", "none back"])
def test_pings_that_are_still_out_are_named(rate_bps, rtt_s):
    run = simulate(cell({"traffic": PING["traffic"] | {"rtt_s": rtt_s}}, rate_bps=rate_bps, duration_s=0.5))
    out = len(run.records("ping_sent")) - len(run.records("ping"))
    assert f"Pings are still out: {out} of" in warnings_on(run, "Pings")[0]
    assert run.summary["ping_mean_s"] is None or "ping_mean_s" in run.indicators.lower_bounds
    assert not warnings_on(simulate(cell(PING)), "Pings")


@pytest.mark.parametrize(
    ("sent", "back"),
    [
        (None, None),
        ({}, {"rtt_s": 0.001}),
        ({"number": 0}, {"number": 0, "rtt_s": 0.001}),
        (None, {"rtt_s": 0.001, "number": ...}),
        *(({"number": ...}, {"number": ...} | each) for each in ({}, {"rtt_s": -1}, {"rtt_s": "fast"})),
    ],
)
def test_a_model_that_records_nothing_or_nonsense_has_no_round_trips(sent, back):
    def model(env, flow):
        for number in range(5):
            for name, fields in ("ping_sent", sent), ("ping", back):
                if fields is not None:
                    flow.record(
                        name, **{key: number if each is ... else each for key, each in fields.items()}
                    )
                yield flow.send(100)

    run = simulate(
        cell({"direction": "up", "traffic": {"model": model}, "judged_as": "pings"}, duration_s=0.03)
    )
    assert [run.summary[key] for key in ("ping_mean_s", "ping_p99_s", "ping_loss_rate")] == [None] * 3
    assert len(warnings_on(run, "Records are missing")) == 1
    assert "ping of" not in run.why()


def test_a_log_that_was_cut_short_or_damaged(tmp_path):
    whole = simulate(cell(PING, cbr(1e6) | {"direction": "up"}, duration_s=0.35), tmp_path)
    lines = (log := tmp_path / "events.jsonl").read_text().splitlines(keepends=True)
    log.write_text("".join(lines[: len(lines) * 3 // 4]))
    cut = noma_des.load_run(tmp_path)
    assert len(cut.warnings) == len(warnings_on(cut, "This run is incomplete")) == 1
    assert 0 < len(cut.rates) == len(cut.uplink.rates) < 350
    assert cut.uplink.rates.equals(whole.uplink.rates[: len(cut.rates)])
    assert cut.summary["ping_mean_s"] == pytest.approx(whole.summary["ping_mean_s"], rel=0.05)
    assert "the way up" in cut.why()

    row = next(row for row, line in enumerate(lines) if '"power_w"' in line)
    for damage in {"power_w": [-1, 0]}, {"senders": [[1]]}, {"senders": [[1, 5, 0]]}, {"interference": [-3]}:
        log.write_text(
            "".join([*lines[:row], json.dumps(json.loads(lines[row]) | damage), "\n", *lines[row + 1 :]])
        )
        with pytest.raises(InputError, match="damaged"):
            noma_des.load_run(tmp_path)


def test_a_block_of_nothing_but_padding_is_no_rate():
    """What rounding leaves of it would end a wait, or as a negative rate make the log unreadable."""
    link = {"block_errors": True, "harq_retransmissions": 1}
    user = {"count": 4, "direction": "up"} | cbr(2e4, 50)
    uplink = {"request_period_s": 0.001, "first_grant_bytes": 9000}
    scenario = {
        "duration_s": 0.294,
        "cell": {"subbands": 3, "bandwidth_hz": 1e6, "tti_s": 0.0007},
        "users": [user],
    }
    run = simulate(scenario | {"link": link, "uplink": uplink}).uplink
    rates_bps, is_sending = run.rates.to_numpy(), run.recording.power_w > 0
    assert (rates_bps[is_sending] == 0).sum() > 20
    assert rates_bps[rates_bps != 0].min() > 1
