"""Each source's realised rate and distributions, against its parameters."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import steady_link
from support.traffic import run_one

import noma_des
from noma_des.traffic import models
from noma_des.traffic.models import MODELS


def drawn(model, count, seed=0, **parameters):
    """Gaps and sizes."""
    return np.array(list(itertools.islice(model(np.random.default_rng(seed), **parameters), count))).T


def fits(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 0.001


def on_a_coarse_clock(traffic, duration_s, count=1):
    """Long runs, on a link that delivers anything within a TTI of 1 s."""
    scenario = steady_link(1e12, {"traffic": traffic, "count": count}, duration_s=duration_s)
    scenario["cell"] |= {"tti_s": 1, "subbands": 4 * count}
    if traffic["model"] in ("pose", "ping"):
        return noma_des.simulate(scenario | {"uplink": {"request_period_s": 1}}).uplink
    return noma_des.simulate(scenario)


@pytest.mark.parametrize(
    ("traffic", "rate_bps", "tolerance"),
    [
        ({"model": "cbr", "rate_bps": 7e4, "packet_bytes": 333}, 7e4, 1e-4),
        ({"model": "poisson", "rate_bps": 3e4, "packet_bytes": 100}, 3e4, 0.02),
        ({"model": "on-off", "peak_rate_bps": 1e6, "mean_on_s": 0.01, "mean_off_s": 0.03}, 2.5e5, 0.03),
        ({"model": "on-off", "peak_rate_bps": 1e6, "mean_off_s": 0.3, "pareto_shape": 2.5}, 2.5e5, 0.06),
        ({"model": "ftp3", "file_bytes": 4000, "files_per_s": 20}, 8 * 4000 * 20, 0.03),
        ({"model": "gaming"}, 8 * (120 + 36 * np.euler_gamma) / (0.055 + 0.0057 * np.euler_gamma), 0.01),
        ({"model": "xr", "rate_bps": 3e5, "frames_per_s": 30}, 3e5, 0.003),
        ({"model": "cloud-gaming", "rate_bps": 3e5, "frames_per_s": 30}, 3e5, 0.003),
    ],
)
def test_the_offered_rate(traffic, rate_bps, tolerance):
    assert on_a_coarse_clock(traffic, 800).summary["offered_bps"] == approx(rate_bps, rel=tolerance)


def test_poisson_gaps_are_exponential():
    assert fits(drawn(models.poisson, 20_000, rate_bps=2e6, packet_bytes=500)[0], stats.expon(scale=0.002))


def test_a_random_phase_is_uniform():
    firsts_s = [drawn(models.cbr, 1, seed, random_phase=True)[0, 0] for seed in range(500)]
    assert fits(firsts_s, stats.uniform(0, 0.012))


@pytest.mark.parametrize("shape", [None, 1.5])
def test_bursts_and_silences(shape):
    gaps_s, _ = drawn(models.on_off, 200_000, peak_rate_bps=12e6, mean_off_s=0.3, pareto_shape=shape)
    ends = np.flatnonzero(gaps_s > 0.001 + 1e-12)
    for lengths_s, mean_s in (np.diff(ends) * 0.001, 0.1), (gaps_s[ends] - 0.001, 0.3):
        law = stats.pareto(shape, scale=mean_s / 3) if shape else stats.expon(scale=mean_s)
        assert law.mean() == approx(mean_s)
        assert fits(lengths_s, law)


def test_on_off_users_send_at_their_mean_rate_from_the_start():
    counts = [(drawn(models.on_off, 3, seed)[0].cumsum() < 0.003).sum() for seed in range(2000)]
    assert np.mean(counts) == approx(1e6 * 0.003 / 12_000, abs=0.03)


@pytest.mark.parametrize(("codec", "frame_bytes"), [("amr-12.2", 40), ("g.729a", 29), ("g.711", 169)])
def test_voice(codec, frame_bytes):
    gaps_s, sizes = drawn(models.voip, 100_000, codec=codec)
    is_speech, following_s = sizes[:-1] == frame_bytes, gaps_s[1:]
    assert set(sizes) == {15, frame_bytes}
    assert np.allclose(following_s[is_speech], 0.02)
    assert np.allclose(following_s[~is_speech & (sizes[1:] == 15)], 0.16)
    assert following_s[is_speech].sum() / following_s.sum() == approx(0.5, abs=0.035)
    assert (sizes[1:][is_speech] == 15).mean() == approx(0.01, rel=0.1)


def test_gaming():
    gaps_s, sizes = drawn(models.gaming, 5000)
    assert fits(gaps_s[1:], stats.gumbel_r(0.055, 0.0057))
    assert fits(sizes, stats.gumbel_r(120, 36))


def test_xr_jitter_is_cut_and_does_not_add_up():
    gaps_s, sizes = drawn(models.xr, 20_000)
    jitter_s = gaps_s.cumsum() - np.arange(len(gaps_s)) / 60
    assert np.ptp(jitter_s) == approx(0.008, rel=0.01)
    assert fits(jitter_s - (jitter_s.min() + 0.004), stats.truncnorm(-2, 2, scale=0.002))
    assert fits(sizes / 62_500, stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 1, 0.105))


def test_ftp2_reads_from_the_end_of_a_download():
    packets = on_a_coarse_clock({"model": "ftp2", "file_bytes": 1000, "mean_reading_s": 3}, 3000).packets
    assert fits(packets["arrival_s"].to_numpy()[1:] - packets["delivered_s"][:-1], stats.expon(scale=3))


def test_web_pages():
    traffic = {"model": "web", "mean_reading_s": 2, "mean_parsing_s": 0.4, "mtu_bytes": 10**9}
    run = on_a_coarse_clock(traffic, 15_000)
    packets = run.packets.assign(pause_s=run.packets["arrival_s"] - run.packets["delivered_s"].shift())[1:]
    is_main = packets["arrival_s"].isin(run.records("page_requested")["time_s"])
    main, embedded = packets[is_main], packets[~is_main]
    assert fits(main["pause_s"], stats.expon(scale=2))
    assert fits(embedded["pause_s"], stats.expon(scale=0.4))

    law = stats.lognorm(1.366, scale=np.exp(8.346))
    assert main["size_bytes"].between(100, 2e6).all()
    assert fits(law.cdf(main["size_bytes"]), stats.uniform(law.cdf(100), law.cdf(2e6) - law.cdf(100)))
    at_least = stats.pareto(1.1, scale=2).sf(2 + np.arange(1, 54) - 0.5)  # P(so many objects or more)
    assert at_least.sum() == approx(5.64, abs=0.03)  # the model's published mean
    assert len(embedded) / len(main) == approx(at_least[0], abs=0.025)
    logs = stats.truncnorm(*(np.log([50, 2e6]) - 6.166) / 2.363, 6.166, 2.363)
    mean_bytes = at_least.sum() * logs.expect(np.exp)
    assert embedded["size_bytes"].sum() / len(main) == approx(mean_bytes, rel=0.15)


OPEN_LOOP = ["cbr", "poisson", "on-off", "ftp3", "voip", "gaming", "xr"]


def test_arrivals_depend_on_the_seed_and_the_user_alone():
    def arrivals(policy="wnopf", count=2, seed=1):
        groups = [{"name": name, "count": count, "traffic": {"model": name}} for name in OPEN_LOOP]
        groups[0]["traffic"]["random_phase"], groups[3]["traffic"]["files_per_s"] = True, 10
        settings = {"seed": seed, "scheduler": {"policy": policy}, "cell": {"subbands": 4}, "users": groups}
        packets = noma_des.simulate(settings | {"duration_s": 0.7}).packets
        by_user = {divmod(user, count): rows for user, rows in packets.groupby("user")}
        return {key: rows[["arrival_s", "size_bytes"]].to_numpy().tolist() for key, rows in by_user.items()}

    base = arrivals()
    assert len({str(rows) for rows in base.values()}) == 14
    assert base == arrivals("pf-oma") == arrivals("round-robin")
    assert base.items() <= arrivals(count=3).items()
    assert all(rows != base[key] for key, rows in arrivals(seed=2).items())


@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("full-buffer", "trace")])
def test_a_later_start_shifts_a_source_and_a_stop_cuts_it(model):
    traffic = {"model": model} | {"xr": {"rate_bps": 1e5}, "cloud-gaming": {"rate_bps": 1e5}}.get(model, {})
    whole = on_a_coarse_clock(traffic, 30).packets
    part = on_a_coarse_clock(traffic | {"start_s": 5, "stop_s": 25}, 30).packets
    assert len(part)
    begun_s = whole.groupby("message").arrival_s.transform("min")  # a paced message is sent to its end
    way_s = 0.02 * (model == "nada")  # from the sender to the base station
    np.testing.assert_allclose(part.arrival_s - 5, whole.arrival_s[begun_s - way_s < 20], atol=1e-9)


def test_a_full_buffer_starts_and_stops():
    assert run_one(1e6, {"start_s": 0.0015, "stop_s": 0.004}, 0.006).rates[0].tolist() == [
        0,
        0,
        1e6,
        1e6,
        0,
        0,
    ]


# For every parameter of every model, a value other than its default.
OTHER_VALUES = {
    "cbr": {"rate_bps": 2e6, "packet_bytes": 1000, "random_phase": True},
    "poisson": {"rate_bps": 2e6, "packet_bytes": 1000},
    "on-off": {
        "peak_rate_bps": 1e6,
        "packet_bytes": 1000,
        "mean_on_s": 1,
        "mean_off_s": 1,
        "pareto_shape": 2,
    },
    "file": {"file_bytes": 1000},
    "ftp2": {"file_bytes": 1000, "mean_reading_s": 1},
    "ftp3": {"file_bytes": 1000, "files_per_s": 1},
    "voip": {"codec": "g.711", "other_delay_s": 0.2},
    "gaming": {},
    "web": {"mean_reading_s": 1, "mean_parsing_s": 1},
    "xr": {"rate_bps": 1e6, "frames_per_s": 30, "jitter_s": 0},
    "video": {"ladder_bps": [1e6], "segment_s": 1, "clip_s": 3, "startup_buffer_s": 8, "low_buffer_s": 0}
    | {"high_buffer_s": 30, "max_buffer_s": 6, "progressive": True}
    | {"bitrate_rule": lambda player: 1e9},
}


@pytest.mark.parametrize("model", OTHER_VALUES)
def test_every_parameter_changes_something(model):
    def outcome(**parameters):
        scenario = steady_link(1e7, {"traffic": {"model": model} | parameters}, duration_s=10)
        scenario["cell"]["tti_s"], scenario["users"][0]["delay_budget_s"] = 0.05, 0.1
        if "progressive" in OTHER_VALUES[model]:
            scenario["cell"]["bandwidth_hz"] = 1e6
            scenario["users"][0]["traffic"].setdefault("startup_buffer_s", 2)
        return noma_des.simulate(scenario)

    base = outcome()
    assert set(base.scenario["users"][0]["traffic"]) - {"model", "start_s", "mtu_bytes"} <= set(
        OTHER_VALUES[model]
    )
    for key, value in OTHER_VALUES[model].items():
        assert outcome(**{key: value}).summary != base.summary, key


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        ({"model": "poison"}, "model: 'poison' is unknown. Did you mean 'poisson'"),
        ({"model": "cbr", "rate": 1}, "rate: unknown key. Did you mean 'rate_bps'"),
        ({"model": "cbr", "rate_bps": 0}, "rate_bps: should be greater than 0"),
        ({"model": "on-off", "pareto_shape": 1}, "pareto_shape: should be greater than 1"),
        ({"model": "on-off", "peak_rate_bps": 1e-6}, "Raise peak_rate_bps"),
        ({"model": "video", "ladder_bps": []}, "at least one rate"),
        ({"model": "video", "low_buffer_s": 20}, "high_buffer_s above low_buffer_s"),
    ],
)
def test_wrong_parameters(traffic, message):
    with pytest.raises(noma_des.InputError, match=f"users.0.traffic.*{message}"):
        run_one(1e6, traffic, 0.01)
