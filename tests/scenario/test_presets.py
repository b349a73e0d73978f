"""The presets of 3GPP's evaluations, as settings."""

import typing

import pytest

from noma_des import InputError, load_scenario
from noma_des.assembly.plan import plan
from noma_des.assembly.provenance import resolved
from noma_des.link.rates import phy_of
from noma_des.scenario.presets import ABOUT_PRESETS, PRESETS, PresetName

pytestmark = pytest.mark.filterwarnings("error::noma_des.SettingWarning")

DENSE, XR = {"preset": "3gpp-dense-urban"}, {"preset": "3gpp-xr"}


def test_every_preset_has_a_name_and_a_description():
    assert [*PRESETS] == [*ABOUT_PRESETS] == [*typing.get_args(PresetName)]


@pytest.mark.parametrize(("preset", "symbols"), [(DENSE, 444), (XR, 1894)])
def test_the_symbols_of_a_subband(preset, symbols):
    (phy,) = phy_of(load_scenario(preset))
    assert phy["subband_hz"] * phy["tti_s"] == pytest.approx(symbols)


def test_the_users():
    def groups(*arguments):
        users = load_scenario(*arguments).users
        return [(each.count, each.surroundings, each.mobility.parameters["speed_kmh"]) for each in users]

    assert groups(DENSE) == [(456, "indoors", 3), (114, "car", 30)]
    assert groups(DENSE, {"network.sites": 1, "users.cars.count": 5}) == [(24, "indoors", 3), (5, "car", 30)]
    assert groups(DENSE | {"users": [{"count": 4}]}) == [(4, None, 3)]
    assert groups(XR) == [(147, None, 3)]
    assert groups(XR, {"users.0.count": 30}) == [(30, None, 3)]
    ((flow,),) = plan(load_scenario(XR)).downlink.flows
    assert (flow.traffic.parameters["rate_bps"], flow.delay_budget_s) == (30e6, 0.01)


@pytest.mark.parametrize(
    ("settings", "times_s"),
    [
        (DENSE, (1, 0.5)),
        (XR, (2, 0.25)),
        (DENSE | {"duration_s": 3}, (3, 0.5)),
        (DENSE | {"duration_s": 0.007}, (0.007, 0.003)),
        (XR | {"duration_s": 0.007}, (0.007, 0.0035)),
        (XR | {"duration_s": 0.0005}, (0.0005, 0)),
        (XR | {"warmup_s": 1.5}, (2, 1.5)),
    ],
)
def test_the_warm_up_takes_at_most_half_of_the_run(settings, times_s):
    scenario = load_scenario(settings)
    assert (scenario.duration_s, scenario.warmup_s) == times_s


@pytest.mark.parametrize("duration_s", ["long", [], -1, float("nan"), float("inf"), 10**400])
def test_a_wrong_duration_is_the_only_complaint(duration_s):
    with pytest.raises(InputError, match=r"duration_s: [^\n]*$"):
        load_scenario(XR | {"duration_s": duration_s})


@pytest.mark.parametrize(
    ("link", "is_fixed"),
    [
        ({}, True),
        ({"preset": "nr"}, False),
        ({"harq_feedback_ttis": 2}, False),
        ({"block_errors": False}, False),
    ],
)
def test_the_link_yields_to_own_keys_and_is_stored_as_it_ran(link, is_fixed):
    planned = plan(load_scenario(XR | {"link": link}))
    stored = plan(load_scenario(resolved(planned)))
    assert resolved(stored) == resolved(planned)
    for each in (planned, stored):
        assert each.scenario.link.has_fixed_round_trip == is_fixed
        assert not is_fixed or each.scenario.link.repeat_lags == [5]


@pytest.mark.parametrize("preset", [DENSE, XR])
def test_a_smaller_array_needs_no_other_change(preset):
    antennas = plan(
        load_scenario(preset | {"antennas": {"rows": 1, "columns": 1, "receive": 1}})
    ).scenario.antennas
    assert (antennas.rank, antennas.beams) == (1, 2)
