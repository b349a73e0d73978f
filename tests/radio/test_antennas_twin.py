"""The kernels for arrays against their slow twins: rays, H, streams, codebooks, precoders and receivers."""

import math

import numpy as np
import pytest
from scipy.special import j0
from support import antennas_twin as twin
from support.antennas import IDEAL_LINK, RECIPROCITY, Network, array_of, rays_of, users

ARRAYS = {
    "32 x 4": RECIPROCITY,
    "1 x 1": array_of(1, 1, 1, 1, elements_per_port=1),
    "2 x 1": array_of(1, 1, 2, 1, elements_per_port=8),
    "3 x 4": array_of(3, 1, 1, 4, max_rank=3),
    "15 x 2 in UMi": array_of(3, 5, 1, 2, elements_per_port=3) | {"network.environment": "umi"},
    "42 x 2, one sector": array_of(3, 7, 2, 2) | {"network.sectors": 1, "network.sites": 7},
    "64 x 4, 37 subbands": array_of(4, 8, 2, 4, max_rank=4, max_beams=16) | {"cell.subbands": 37},
    "64 x 1, one polarisation": array_of(4, 16, 1, 1, elements_per_port=2, row_spacing=0.5),
    "one owner": array_of(2, 4, 2, 4, max_rank=4, max_beam_owners=1) | {"network.tilt_deg": -5},
}


@pytest.fixture(scope="module", params=ARRAYS)
def network(request):
    """Just after its second report."""
    return Network(ARRAYS[request.param] | {"network.faded_interferers": 2}).play(6)


def errors_but_for_phase(ours, expected):
    """Of each row, whose phase means nothing."""
    phase = np.exp(1j * np.angle(np.sum(ours * expected.conj(), axis=-1, keepdims=True)))
    return np.linalg.norm(ours - phase * expected, axis=-1) / np.linalg.norm(expected, axis=-1)


def check_h(ours, network, seat, number, tti, is_off_centre=True):
    """Of a seat's explicit link with this number, at its place in `tti`."""
    scenario, place_m = network.scenario, network.place_m(seat, tti)
    site, sector = divmod(network.explicit_cells[seat, number], scenario.network.sectors)
    shift_hz = is_off_centre * min(scenario.antennas.precoding_group_hz, scenario.cell.subband_hz) / 12**0.5
    expected = twin.response(scenario, network.links[seat, site], sector, place_m, shift_hz)
    # Rounding a ray's direction shifts its random phase, in proportion to the distance from the origin.
    tolerance = 5e-4 + 1e-4 * abs(place_m)
    assert np.linalg.norm(ours - expected) < tolerance * np.linalg.norm(expected)


def served(network):
    grants = network.grants
    return np.unique(grants["users"][..., 0][grants["count"] > 0]).tolist()


def test_a_cluster_has_twenty_rays_whose_offsets_are_shuffled_for_each_angle():
    offsets = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
    orders = []
    for link in Network({"network.sites": 7}).links.ravel():
        rays, is_kept = rays_of(link), link["powers"] > 0
        assert rays["power"] == pytest.approx(
            [link["direct_power"], *link["powers"][is_kept].repeat(20) / 20]
        )
        assert 0.97 < rays["power"].sum() < 1.0001
        straight = np.array([[link["azimuth_deg"]], [0], [link["zenith_deg"]], [0]])
        angles = np.array([rays[key] for key in ("aod", "aoa", "zod", "zoa")]) - straight
        assert np.allclose(angles[:, 0], link["angles_deg"][:, 0], atol=1e-3)
        apart = angles[:, 1:].reshape(4, -1, 20) - link["angles_deg"][:, is_kept, None]
        expected = link["ray_spreads_deg"][:, None, None] * np.r_[-offsets[::-1], offsets]
        assert np.allclose(np.sort(apart), expected, atol=1e-3)
        orders.append(apart.argsort())
    orders = np.concatenate(orders, axis=1)
    assert abs(np.corrcoef(orders.reshape(4, -1)) - np.eye(4)).max() < 0.04
    assert abs(orders.mean(axis=(0, 1)) - 9.5).max() < 0.5


def test_the_coupling_gain_adds_up_the_rays_and_decides_the_explicit_links(network):
    scenario = network.scenario
    for seat in network.seats:
        sectors = range(scenario.network.sectors)
        expected = [twin.coupling_gain_db(scenario, link, n) for link in network.links[seat] for n in sectors]
        assert network.gain_db[seat] == pytest.approx(expected, abs=0.01)
        assert network.explicit_cells[seat].tolist() == np.argsort(expected)[:-4:-1].tolist()


def test_h_is_the_sum_over_the_rays(network):
    held, sounded = network.held, network.sounded
    assert 0 < np.count_nonzero(network.links["direct_power"]) < network.links.size
    for seat in network.seats:
        check_h(sounded[seat], network, seat, 0, 5, is_off_centre=False)
    for seat in served(network):
        check_h(held[seat, 0], network, seat, 0, 5)  # the middle of TTIs 3 to 7
        check_h(held[seat, 1 + seat % 2], network, seat, 1 + seat % 2, 0)


# At 4 GHz, a sixteenth of a wavelength takes 16.9 ms at 1 km/h.
@pytest.mark.parametrize(("speed_kmh", "held_ttis"), [(0, 5), (1, 5), (5, 3), (8, 2), (120, 1)])
def test_a_channel_is_held_for_a_sixteenth_of_a_wavelength_and_an_interferer_for_40_ms(speed_kmh, held_ttis):
    network = Network(array_of(1, 2, 2, 2) | IDEAL_LINK | users(1, 1, speed_kmh, distance_m=12)).play(55)
    for tti in range(55, 66):
        middle = math.floor(tti / held_ttis + 0.5) * held_ttis
        for seat in served(network.play()):
            check_h(network.held[seat, 0], network, seat, 0, middle)
            if tti >= 60 or speed_kmh < 10:  # or else it has older slow gains
                check_h(network.held[seat, 1], network, seat, 1, 40 if tti < 60 else 80)
            if tti % 5 == 0:
                check_h(network.sounded[seat], network, seat, 0, tti, False)


def test_h_follows_handovers_and_changes_of_sight():
    at_once = {f"handover.{key}": 0 for key in ("hysteresis_db", "time_to_trigger_s", "filter_coefficient")}
    network = Network(array_of(1, 2, 2, 2) | users(0, 20, 300) | at_once | {"network.sites": 7}).play()
    cells, in_sight = network.explicit_cells[:, 0].copy(), network.in_sight.copy()
    network.play(160)
    has_stayed, sites = network.explicit_cells[:, 0] == cells, network.explicit_cells[:, 0] // 3
    assert not has_stayed.all() and (network.in_sight != in_sight)[network.seats, sites].any()
    assert np.array_equal(network.links["direct_power"] > 0, network.in_sight)
    for seat in network.seats:
        check_h(network.sounded[seat], network, seat, 0, 160, False)


def test_the_channel_decorrelates_with_distance_as_in_clarkes_model():
    """Over many users, rays come from all sides of the way. A steep one turns more slowly."""
    network = Network(array_of(1, 1, 2, 4) | users(300, 0, 5.4) | {"network.sectors": 1}).play()
    first, rays = network.sounded, [rays_of(link) for link in network.links[:, 0]]
    weights, zeniths_deg = (np.concatenate([each[key] for each in rays]) for key in ("power", "zoa"))
    for ttis in (5, 10, 15, 20, 25, 30):
        products = np.sum(network.play(5).sounded * first.conj(), axis=(1, 2, 3)).real
        powers = np.sum(abs(first) ** 2 + abs(network.sounded) ** 2, axis=(1, 2, 3)) / 2
        wavelengths = 1.5 * ttis / 1000 * 4e9 / twin.LIGHT_M_PER_S
        expected = np.average(j0(2 * np.pi * wavelengths * np.sin(np.radians(zeniths_deg))), weights=weights)
        assert np.mean(products / powers) == pytest.approx(expected, abs=0.07)


def test_the_streams_are_those_of_a_singular_value_decomposition(network):
    expected = twin.strongest_streams(network.sounded, network.antennas.rank)
    expected /= np.linalg.norm(expected[..., :1, :], axis=-1, keepdims=True)
    lengths = np.linalg.norm(expected, axis=-1)
    assert np.allclose(np.linalg.norm(network.streams, axis=-1), lengths, atol=2e-3)
    errors = errors_but_for_phase(network.streams, expected) * lengths
    assert np.quantile(errors, 0.95) < 1e-3 and errors.max() < 0.05  # three sweeps leave a little


@pytest.mark.parametrize(("knowledge", "count"), [("type-1", 1), ("type-2", 4)])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        array_of(3, 5, 2, 2) | {"cell.subbands": 21},
        array_of(1, 8, 2, 1),
        array_of(4, 4, 2, 4, max_rank=1),
    ],
)
def test_a_codebook_rounds_the_streams_on_the_best_fourier_beams(knowledge, count, settings):
    network = Network(settings | {"antennas.knowledge": knowledge}).play()
    antennas, rounded, errors = network.antennas, twin.type_1 if count == 1 else twin.type_2, []
    for h, ours in zip(network.sounded, network.streams, strict=True):
        streams = twin.strongest_streams(h, antennas.rank)
        sets = twin.best_fourier_beams(streams, antennas.rows, antennas.columns, count)
        reports = [rounded(h, streams, beams) for beams in sets]
        reports = [each / np.linalg.norm(each[:, :1], axis=-1, keepdims=True) for each in reports]
        errors.append(min((errors_but_for_phase(ours, each) for each in reports), key=np.sum))
    assert np.mean(np.array(errors) < 1e-3) > 0.98  # a few lie on the border between two steps


@pytest.mark.parametrize("error_db", [-10, 3])
def test_a_sounding_error_is_white_and_new_in_each_report(error_db):
    settings = RECIPROCITY | users(3, 5, 0)
    exact, noisy = Network(settings).play(), Network(settings | {"antennas.sounding_error_db": error_db})
    snr_db = exact.gain_db.max(axis=1) + twin.budget_db(exact.scenario)
    first, second = (
        (noisy.play(ttis).sounded - exact.sounded).reshape(8, -1) / 10 ** ((snr_db[:, None] + error_db) / 20)
        for ttis in (1, 5)
    )
    errors = np.r_[first, second]
    assert abs(errors @ twin.adjoint(errors) / errors.shape[1] - np.eye(16)).max() < 0.1
    assert np.mean(abs(errors) ** 2) == pytest.approx(1, abs=0.03)
    assert abs(np.mean(errors**2)) < 0.03
    lengths = np.linalg.norm(twin.strongest_streams(noisy.sounded, 2), axis=-1)
    assert np.allclose(np.linalg.norm(noisy.streams, axis=-1), lengths / lengths[..., :1], atol=0.02)


def test_the_scheduler_knows_the_streams_late_and_over_the_filtered_disturbance():
    network = Network(array_of(2, 2, 2, 2) | users(6, 6, 10))
    snr = 10 ** ((network.gain_db + twin.budget_db(network.scenario)) / 10)
    usual, reports = 1 + (snr.sum(axis=1) - snr.max(axis=1))[:, None], []
    for tti in range(18):
        if tti and tti % 5 == 0:
            usual = usual + (network.disturbance - usual) / 4
        network.play()
        reports.append(twin.strongest_streams(network.sounded, 2) / np.sqrt(usual)[..., None, None])
        assert errors_but_for_phase(network.known_streams, reports[max(tti - 4, 0)]).max() < 5e-3


def test_the_precoder_is_regularised_zero_forcing_with_equal_power(network):
    known, alpha, is_sent = (
        network.known_streams,
        twin.regularisation(network.antennas),
        network.grants["count"],
    )
    assert is_sent.any()
    for (cell, subband), ours in zip(
        np.ndindex(is_sent.shape[:2]), np.concatenate(network.precoders), strict=True
    ):
        expected = np.zeros_like(ours)
        if aimed := network.aimed_at(cell, subband):
            streams = np.array([known[seat, subband, stream] for seat, stream in aimed])
            expected[:, : len(aimed)] = twin.precoder(streams, alpha)
        assert np.linalg.norm(ours - expected * is_sent[cell, subband]) < 5e-3


def received(network):
    """For each grant: our SINR, the twin's, our disturbance and the twin's."""
    held, precoders, grants, sinr = network.held, network.precoders, network.grants, network.true_sinr
    snr = 10 ** ((network.gain_db + twin.budget_db(network.scenario)) / 10)
    powers, disturbance, rows = np.sum(abs(precoders) ** 2, axis=(2, 3)), network.disturbance, []
    for cell, subband, beam in np.argwhere(grants["count"]):
        grant = grants[cell, subband, beam]
        for seat in grant["users"][: grant["count"]]:
            cells = network.explicit_cells[seat]
            own, *others = held[seat, :, subband] @ precoders[cells, subband]
            white = 1 + np.delete(snr[seat] * powers[:, subband], cells).sum()
            covariance = white * np.eye(len(own)) + sum(each @ twin.adjoint(each) for each in others)
            expected = twin.mmse_sinr(own, covariance, beam), covariance.diagonal().real.mean()
            rows.append((sinr[seat, subband, beam], expected[0], disturbance[seat, subband], expected[1]))
    return np.array(rows).T


def check_reception(network):
    sinr, expected_sinr, disturbance, expected_disturbance = received(network)
    assert 1 / sinr == pytest.approx(1 / expected_sinr, rel=2e-3, abs=1.1e-5)  # 50 dB is the most
    assert disturbance == pytest.approx(expected_disturbance, rel=1e-4)


def test_the_receiver_has_the_least_mean_square_error(network):
    check_reception(network)


@pytest.mark.parametrize("interferers", [0, 4])
def test_the_other_cells_count_at_their_mean_on_the_subbands_that_they_use(interferers):
    settings = {"network.sites": 7, "network.faded_interferers": interferers, "scheduler.policy": "pf-noma"}
    network = Network(array_of(1, 2, 2, 2) | users(10, 15) | settings).play(12)
    assert {0, 1, 2} <= set(network.grants["count"][..., 0].ravel())
    check_reception(network)


@pytest.mark.parametrize("power_dbm", [20, 41, 60, 80])
@pytest.mark.parametrize("sectors", [1, 3])
def test_at_a_very_high_snr_the_sinr_is_right_up_to_50_db(power_dbm, sectors):
    near = [{"count": 3, "surroundings": "outdoors", "distance_m": 15}]
    settings = {"users": near, "cell.power_dbm": power_dbm, "network.sectors": sectors}
    sinr, expected, *_ = received(Network(RECIPROCITY | IDEAL_LINK | settings).play(2))
    assert np.isfinite(sinr).all()
    assert 10 * np.log10(sinr) == pytest.approx(np.minimum(10 * np.log10(expected), 50), abs=0.5)
