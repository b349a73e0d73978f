"""Each indicator is declared, and its declaration agrees with its key and its values."""

import pytest

from noma_des import simulate
from noma_des.analysis.results import SAMPLED
from noma_des.presentation.indicators import INDICATORS, NOT_IN_A_SUMMARY, QUANTITIES, declared, listed

# These say whose a row is, or answer with yes or no.
NO_INDICATORS = {"user", "users", "flow", "group", "traffic", "cell", "x_m", "y_m", "joined_s", "left_s"}
NO_INDICATORS |= {"never_served", "overloaded", "load_limited", "complete"}
SI_SIZES = {
    "Mbit/s": 1e6,
    "Mbit/J": 1e6,
    "bit/s/Hz": 1,
    "kB": 1e3,
    "kbit": 1e3,
    "ms": 1e-3,
    "%": 1e-2,
    "s": 1,
    "m": 1,
    "W": 1,
    "dB": 1,
    "": 1,
}
UNITS_BY_ENDING = {
    "bps": {"Mbit/s"},
    "s": {"s", "ms"},
    "bytes": {"kB"},
    "bits": {"kbit"},
    "m": {"m"},
    "w": {"W"},
    "db": {"dB"},
    "efficiency": {"bit/s/Hz"},
}


@pytest.fixture(scope="module")
def runs():
    """Between them, they have every feature that brings an indicator."""
    models = "voip", "xr", "gaming", "ftp3", "web", "video", "nada"
    groups = [{"count": 1, "traffic": {"model": model}, "target_rate_bps": 1e5} for model in models]
    groups.append({"arrivals": {"per_s": 50}, "traffic": {"model": "file"}, "target_rate_bps": 1e5})
    groups.append({"traffic": {"model": "cbr"}, "judged_as": "updates", "target_rate_bps": 1e5})
    link = {"block_errors": True, "harq_retransmissions": 1}
    groups[0]["drx"] = {"cycle_s": 0.02, "on_s": 0.004}
    cell = {"duration_s": 0.1, "cell": {"subbands": 4}, "users": groups, "link": link}
    groups[1] |= {"guaranteed_bps": 1e6, "slice": "gold"}
    cell["slices"] = {"gold": {"min_share": 0.5}}
    cell["rlc"] = {"mode": "acknowledged"}
    network = {"preset": "3gpp-umi", "network": {"sites": 1}, "duration_s": 0.01}
    network["users"] = [{"count": 6, "traffic": {"model": "voip"}}]
    pings = {"duration_s": 0.01, "users": [{"traffic": {"model": "ping", "interval_s": 0.002}}]}
    return [simulate(cell), simulate(network), simulate(pings).uplink]


def keys_of(runs, *tables):
    return {key for run in runs for table in tables for key in getattr(run, table)} - NO_INDICATORS


def test_what_occurs_is_declared_and_what_is_declared_occurs(runs):
    assert keys_of(runs, "summary", "groups", "cells", "users", "flows") == set(INDICATORS)
    assert keys_of(runs, "summary") == INDICATORS.keys() - NOT_IN_A_SUMMARY
    assert set(SAMPLED) == set(QUANTITIES)


def test_each_list_names_only_what_its_table_has(runs):
    assert set(listed(lambda each: each.users)) <= keys_of(runs, "users")
    assert set(listed(lambda each: each.flows)) <= keys_of(runs, "flows")
    assert set(listed(lambda each: each.cells or each.maps)) <= keys_of(runs, "cells")
    assert set(listed(lambda each: each.study_groups)) <= keys_of(runs, "groups")
    assert set(listed(lambda each: each.waits or each.study_rates or each.study_traffic)) <= keys_of(
        runs, "summary"
    )


def test_a_unit_is_that_of_the_key_and_has_its_size():
    for key, each in [*INDICATORS.items(), *((key, quantity.each) for key, quantity in QUANTITIES.items())]:
        assert each.scale == SI_SIZES[each.unit], key
        assert each.unit in UNITS_BY_ENDING.get(key.rpartition("_")[2], {"", "%", "Mbit/J"}), key


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("gold.call.delay_p99_s", "gold.call: Delay, 99th percentile (ms)"),
        ("gold.delay_s@0.5", "gold: Delay, pooled median (ms)"),
        ("user_rate_bps@0.01", "User rate, pooled 1st percentile (Mbit/s)"),
        ("user_rate_bps@0.11", "User rate, pooled 11th percentile (Mbit/s)"),
        ("my.own", "my.own"),
    ],
)
def test_a_name_in_a_study_has_a_heading(name, heading):
    assert declared(name).heading == heading
