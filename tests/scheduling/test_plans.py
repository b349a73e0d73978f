"""Policies with a plan, which sees all the users of a cell before each TTI."""

import shutil

import numpy as np
import pytest
from support import ROOT, mbps, replayed
from support.random_scenarios import assert_alike, random_scenario

import noma_des

SNR = np.random.default_rng(5).exponential(10, (20, 4, 6))
pytestmark = pytest.mark.filterwarnings("ignore::noma_des.SettingWarning")


def choose_the_best(cell):
    best = np.argmax(np.array([cell.rate_alone_bps(user) for user in cell.users]))
    for user in cell.users:
        user.is_chosen = user.row == best


@noma_des.policy(noma=False, memory=["is_chosen"], plan=choose_the_best)
def best_band(user):
    return user.is_chosen


@pytest.mark.parametrize("compiled", [True, False])
def test_a_plan_can_give_the_band_to_whoever_gets_most_from_it(compiled):
    alone = np.log2(1 + SNR).sum(axis=2)
    rates = mbps(replayed(SNR, scheduler={"policy": best_band, "compiled": compiled}))
    assert rates == pytest.approx(alone * (alone == alone.max(axis=1, keepdims=True)))


def spy(seen, **options):
    def look(cell):
        cell.memory.ttis += 1
        seen.append((cell.number, cell.memory.ttis, cell.users.copy(), cell.snr.copy()))
        cell.users.average_bps[:] = 1e9  # which is no memory, and so does not last

    policy = noma_des.policy(plan=look, cell_memory=["ttis"], **options)(
        lambda user: 1 / (1 + user.average_bps)
    )
    return {"policy": policy, "compiled": False}


def test_it_sees_idle_users_too_after_their_memory_is_updated_and_changes_nothing_else():
    seen, users = [], [{"count": 3}, {"traffic": {"model": "cbr", "packet_bytes": 700, "start_s": 0.01}}]
    rates = mbps(replayed(SNR, users=users, scheduler=spy(seen, memory={"age": lambda user: user.age + 1})))
    has_data = np.array([told.queued_bytes > 0 for _, _, told, _ in seen])
    assert np.array([snr for *_, snr in seen]) == pytest.approx(SNR * has_data[..., None])
    assert has_data[:, :3].all() and 0 < has_data[:, 3].sum() < 10
    assert [told.age.tolist() for _, _, told, _ in seen] == [[n] * 4 for n in range(1, 21)]
    assert [told.urgent_bytes[3] for _, _, told, _ in seen[:11]] == [0] * 10 + [700]
    plain = {"policy": noma_des.policy(lambda user: 1 / (1 + user.average_bps)), "compiled": False}
    assert rates == pytest.approx(mbps(replayed(SNR, users=users, scheduler=plain)))


def test_each_cell_has_its_own_users_and_memory():
    seen, network = [], {"preset": "3gpp-uma", "network": {"sites": 1}, "duration_s": 0.002}
    cells = noma_des.simulate(network | {"scheduler": spy(seen)}).users.cell
    assert [(cell, ttis, told.number.tolist()) for cell, ttis, told, _ in seen] == [
        (cell, ttis, cells.index[cells == cell].tolist()) for ttis in (1, 2) for cell in range(3)
    ]


def test_a_copy_of_on_time_in_a_users_file_is_on_time(tmp_path):
    copy = shutil.copy(ROOT / "noma_des/scheduling/on_time.py", tmp_path / "mine.py")
    assert "noma_des." not in copy.read_text()
    for seed in range(6):
        ours, theirs = (random_scenario(seed, [name]) for name in ("on-time", f"{copy}:on_time"))
        assert_alike(noma_des.simulate(ours), noma_des.simulate(theirs))


def reaches_too_far(cell):
    cell.users[len(cell.users)].x = 1.0


def misspells(cell):
    cell.users[0].y = 1.0


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("plan", "message"), [(reaches_too_far, "IndexError"), (misspells, "'y'")])
def test_a_fault_names_the_plan_and_its_line(plan, message, compiled):
    scheduler = {"policy": noma_des.policy(memory=["x"], plan=plan)(lambda user: 1.0), "compiled": compiled}
    line = plan.__code__.co_firstlineno + (plan is reaches_too_far or not compiled)
    with pytest.raises(noma_des.InputError, match=rf"the plan of .*test_plans.py, line {line}\).*{message}"):
        mbps(replayed(SNR, scheduler=scheduler))


def returns_priorities(cell):
    return np.ones(len(cell.users))


def lists_users(cell):
    for user in [user for user in cell.users if user.queued_bytes]:
        user.x = 1.0


def replaces_a_field(cell):
    cell.users.x = cell.users.queued_bytes


def asks_by_row(cell):
    cell.users[0].x = cell.rate_alone_bps(0)


def stores_nan(cell):
    cell.users.x[:] = np.nan


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (returns_priorities, "returned something. Put its results in the users' memory"),
        (lists_users, "cannot be compiled: it puts users in a list"),
        (replaces_a_field, "cannot be compiled: .*replaces a whole field"),
        (asks_by_row, "cannot be compiled: .*'row'"),
        (stores_nan, "returned nan for user 0, .* with x at nan"),
    ],
)
def test_the_usual_mistakes_are_explained(plan, message):
    policy = noma_des.policy(memory=["x"], plan=plan)(lambda user: user.x)
    with pytest.raises(noma_des.InputError, match=message):
        mbps(replayed(SNR, scheduler={"policy": policy}))


def choose_the_second(cell):
    for user in cell.users:
        user.is_chosen = -2 < user.row - 2 < 0


@pytest.mark.parametrize("compiled", [True, False])
def test_a_row_is_a_signed_number(compiled):
    policy = noma_des.policy(noma=False, memory=["is_chosen"], plan=choose_the_second)(best_band.function)
    rates = mbps(replayed(np.ones((2, 4, 1)), scheduler={"policy": policy, "compiled": compiled}))
    assert rates == pytest.approx(np.array([[0, 1, 0, 0]] * 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": ["x"]}, "For a plan to set"),
        ({"cell_memory": ["x"]}, "only a plan can use"),
        ({"plan": 3}, "plain function"),
        ({"plan": lambda cell, gain: None}, "takes 'gain'"),
        ({"plan": misspells, "memory": ["row"]}, "does not have yet"),
        ({"plan": misspells, "memory": ["target_error_rate"]}, "does not have yet"),
        ({"plan": misspells, "cell_memory": ["size"]}, "does not have yet"),
        ({"plan": misspells, "cell_memory": "gain"}, "up to 8 names"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(options, message):
    with pytest.raises(noma_des.InputError, match=message):
        noma_des.policy(**options)(lambda user: 1.0)


@pytest.mark.parametrize("name", ["urgent_bytes", "rate_alone_bps", "target_error_rate"])
def test_a_memory_keeps_a_name_that_a_later_version_uses(name):
    function = eval(f"lambda user: user.{name}")
    policy = noma_des.policy(noma=False, memory={name: lambda user: 1.0 * (user.number == 2)})(function)
    assert mbps(replayed(SNR, scheduler={"policy": policy})).any(axis=0).tolist() == [0, 0, 1, 0]


def note_the_times(cell, ahead):
    for user in cell.users:
        user.airtime, user.lag = cell.airtime_ttis(ahead), cell.repeat_ttis


def told_in_each_tti(link, ahead=1):
    seen = []

    @noma_des.policy(memory=["airtime", "lag"], plan=note_the_times)
    def looks(user, ahead=ahead):
        seen.append((user.airtime, user.lag))
        return 1.0

    mbps(replayed(np.full((4, 1, 1), 1e3), link=link, scheduler={"policy": looks, "compiled": False}))
    return np.array(seen).T


@pytest.mark.parametrize("ahead", [-1, 0, 1, 3.9, 5, 12, np.inf])
def test_airtime_counts_the_downlinks_part_of_the_ttis_to_come(ahead):
    shares = np.tile([1, 1, 1, 0.5, 0], 4)
    expected = [shares[tti:][: int(max(ahead, 0))].sum() if ahead < np.inf else ahead for tti in range(4)]
    link = {"tdd_pattern": "DDDSU", "special_downlink_share": 0.5}
    assert told_in_each_tti(link, ahead)[0, ::2].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "timing",
    [{"harq_round_trip_ttis": 3}, {"harq_feedback_ttis": 2, "lead_ttis": 2}, {"harq_feedback_ttis": 4}],
)
@pytest.mark.parametrize("first_tti", range(4))
def test_a_plan_is_told_when_a_failed_block_would_be_repeated(timing, first_tti):
    link = {"tdd_pattern": "DDDSU", "block_errors": True, "harq_retransmissions": 1} | timing
    told = told_in_each_tti(link)[1, ::2]
    start_s = (first_tti - timing.get("lead_ttis", 0)) % 5 / 1000
    users = [{"traffic": {"model": "file", "file_bytes": 10, "start_s": start_s}}]
    scenario = replayed(np.ones((20, 1, 1)), link=link | {"fixed_error_rate": 1}, users=users)
    blocks = noma_des.simulate(scenario | {"log": {"grants": True}}).blocks
    first, second = blocks.tti[blocks.first_tti == blocks.tti.iloc[0]]
    assert (first % 5, second - first) == (first_tti, told[first_tti])


def test_a_policy_sees_where_the_oldest_frame_ends():
    seen = []

    def frames(rng):
        yield from [(0, 2500), (0, 700), (0.001, 4000)]

    class Look:
        def allocate(self, tti):
            seen.append((tti.users.frame_bytes[0], tti.users.urgent_bytes[0]))
            return [1]

    users = [{"traffic": {"model": noma_des.traffic_model(mtu_bytes=600)(frames)}}]
    mbps(replayed(np.ones((9, 1, 1)), 8e6, users=users, scheduler={"policy": Look}))  # 1,000 bytes a TTI
    ends = np.array([2500, 3200, 7200, np.inf])
    for tti, told in enumerate(seen):
        waiting = max((7200 if tti else 3200) - 1000 * tti, 0)
        assert told == pytest.approx((min(ends[ends > 1000 * tti][0] - 1000 * tti, waiting), waiting))
