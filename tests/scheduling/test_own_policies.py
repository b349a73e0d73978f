"""Users' own policies, by both doors."""

import numpy as np
import pytest
from support import mbps, replayed

import noma_des
from noma_des.scheduling.by_priority import ignores_grants
from noma_des.scheduling.policies import POLICIES

SHORT = {"duration_s": 0.01}


@pytest.fixture
def own(tmp_path):
    """Save a policy called `mine` from line 4 of a file, and return a scenario that names it."""

    def save(source, **scheduler):
        (tmp_path / "own.py").write_text(f"import math, numba\nimport numpy as np\nimport noma_des\n{source}")
        return SHORT | {"scheduler": {"policy": f"{tmp_path}/own.py:mine"} | scheduler}

    return save


def priority(*lines, parameters=""):
    """The lines are 6, 7 and so on."""
    return f"@noma_des.policy\ndef mine(user{parameters}):\n" + "".join(f"    {line}\n" for line in lines)


def built_in(policy):
    return mbps(SHORT | {"scheduler": {"policy": policy}})


@pytest.mark.parametrize("compiled", [True, False])
def test_five_lines_give_exactly_a_built_in_policy(own, compiled):
    source = priority("return 1 / max(user.average_bps + user.granted_bps, 1.0)")
    assert np.array_equal(mbps(own(source, compiled=compiled)), built_in("pf-noma-modified"))


def test_parameters_come_from_the_scenario(own):
    source = priority("return 1 / max(user.average_bps + k * user.granted_bps, 1.0)", parameters=", k=1.0")
    assert np.array_equal(mbps(own(source)), built_in("pf-noma-modified"))
    assert np.array_equal(mbps(own(source, k=0)), built_in("pf-noma"))
    with pytest.raises(noma_des.InputError, match=r"scheduler.kk: unknown key. Did you mean 'k'"):
        mbps(own(source, kk=0))


def test_an_edit_takes_effect_at_once(own):
    for k, twin in ((0, "pf-noma"), (1, "pf-noma-modified")):
        source = priority("return 1 / max(user.average_bps + K * user.granted_bps, 1.0)") + f"K = {k}"
        assert np.array_equal(mbps(own(source)), built_in(twin))


def test_a_changed_global_takes_effect_too():
    k = 0

    @noma_des.policy
    def mine(user):
        return 1 / max(user.average_bps + k * user.granted_bps, 1.0)

    for k, twin in ((0, "pf-noma"), (1, "pf-noma-modified")):  # noqa: B007 - the policy reads it
        assert np.array_equal(mbps(SHORT | {"scheduler": {"policy": mine}}), built_in(twin))


def test_plain_python_sees_what_a_debugger_would():
    seen = []

    @noma_des.policy(noma=False)
    def spy(user):
        seen.append(user)
        return 1.0

    users = [
        {"traffic": {"model": "cbr", "packet_bytes": 5000}, "target_rate_bps": 7e6, "delay_budget_s": 0.02}
    ]
    mbps(replayed([[[1, 7]]] * 2, scheduler={"policy": spy, "compiled": False}, users=users))
    assert [user.granted_bps for user in seen[:3]] == [0, 1e6, 4e6]
    assert seen[3]._asdict() == pytest.approx(
        {
            "number": 0,
            "average_bps": 4e4,
            "granted_bps": 0,
            "target_bps": 7e6,
            "service_rate_bps": 7e6,
            "queued_bytes": 4500,
            "head_of_line_delay_s": 0.001,
            "delay_budget_s": 0.02,
            "mean_snr": 4,
            "mean_lateness": 0.05,
            "first_tti": False,
            "targets_met": False,
            "subband_hz": 1e6,
            "bandwidth_hz": 2e6,
            "tti_s": 0.001,
            "delivered_bps": 4e6,
            "urgent_bytes": 4500,
            "can_be_served": True,
            "group": 0,
            "max_subbands": float("inf"),
            "frame_bytes": 4500,
            "target_error_rate": 0.1,
        }
    )


@pytest.mark.parametrize("compiled", [True, False])
def test_dividing_by_an_average_of_zero_is_fine(own, compiled):
    rates = mbps(own(priority("return 1 / user.average_bps"), compiled=compiled))
    assert np.isfinite(rates).all()
    assert rates.sum(axis=0).all()


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("fault", "message"),
    [("return math.nan", "returned nan for user 3"), ("raise ValueError('no')", "raised ValueError: no")],
)
def test_a_fault_names_the_line(own, compiled, fault, message):
    source = priority("if user.number == 3:", f"    {fault}", "return 1.0")
    with pytest.raises(noma_des.InputError, match=rf"own.py, line 7\) {message}"):
        mbps(own(source, compiled=compiled))


@pytest.mark.parametrize("line", ["open('x')", "user.avrage_bps", "__import__('os')"])
def test_code_that_cannot_be_compiled_names_the_line_and_the_switch(own, line):
    with pytest.raises(
        noma_des.InputError, match=r"(?s)own.py, line 7\) cannot be compiled.*compiled = false"
    ):
        mbps(own(priority("c = 1.0", f"return {line}")))


@pytest.mark.parametrize(
    ("function", "is_asked_once"),
    [
        (lambda user, k=1: k * user.tokens / user.average_bps, True),
        (lambda user: user.granted_bps, False),
        (lambda user: 1 + user.targets_met, False),
        (lambda user: user[2], False),
        (lambda user: np.random.random(), False),
        (lambda user: user.count(0), False),
        (lambda user, k=1: max(k, user), False),
        (lambda user: (lambda: user.granted_bps)(), False),
        (lambda *users: users[0].granted_bps, False),
    ],
)
def test_only_a_function_that_cannot_see_grants_is_asked_once(function, is_asked_once):
    assert ignores_grants(function) == is_asked_once


def test_a_forgotten_decorator(own):
    with pytest.raises(noma_des.InputError, match=r"Put @noma_des\.policy above"):
        mbps(own("def mine(user):\n    return 1.0\n"))


def whole(expression):
    return f"class mine:\n    def allocate(self, tti):\n        return {expression}\n"


def test_a_whole_allocation_gives_exactly_a_built_in_policy(own):
    assert np.array_equal(mbps(own(whole("tti.snr == tti.snr.max(axis=0)"))), built_in("max-rate-oma"))


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("None", "shape"),
        ("np.zeros(tti.snr.T.shape)", r"shape \(128, 15\)"),
        ("tti.snr * np.nan", "share of nan"),
        ("-np.eye(15, 128)", "share of -1"),
        ("2 * np.eye(15, 128)", "gave out 2 of subband 0"),
        ("np.full((15, 128), 0.01)", "too many users"),
        ("1 / 0", "line 6.*ZeroDivisionError"),
    ],
)
def test_the_engine_checks_a_whole_allocation(own, expression, message):
    with pytest.raises(noma_des.InputError, match=f"own.py.*{message}"):
        mbps(own(whole(expression)))


def test_a_whole_allocation_keeps_to_users_with_data_and_to_free_subbands(own):
    scenario = own(whole("np.eye(2, 128)"))
    with pytest.raises(noma_des.InputError, match="user 1, who has no data"):
        mbps(scenario | {"users": [{}, {"traffic": {"start_s": 0.005}}]})
    link = {"block_errors": True, "harq_retransmissions": 1}
    scenario = own(whole("np.outer(tti.has_data, np.full(128, 0.5))"))
    with pytest.raises(noma_des.InputError, match="which a retransmission has"):
        mbps(scenario | {"duration_s": 1, "users": [{"count": 2}], "link": link})


def test_files_in_two_folders_each_get_the_module_beside_them(tmp_path):
    for k, twin in ((0, "pf-noma"), (1, "pf-noma-modified")):
        (folder := tmp_path / twin).mkdir()
        (folder / "beside.py").write_text(f"K = {k}")
        source = priority("return 1 / max(user.average_bps + K * user.granted_bps, 1.0)")
        (folder / "own.py").write_text(f"import noma_des\nfrom beside import K\n{source}")
        assert np.array_equal(
            mbps(SHORT | {"scheduler": {"policy": f"{folder}/own.py:mine"}}), built_in(twin)
        )


def test_a_global_that_only_an_inner_function_reads(monkeypatch):
    @noma_des.policy
    def mine(user):
        def rate_bps():
            return user.average_bps + K * user.granted_bps  # noqa: F821

        return 1 / max(rate_bps(), 1.0)

    for k, twin in ((0, "pf-noma"), (1, "pf-noma-modified")):
        monkeypatch.setitem(globals(), "K", k)
        assert np.array_equal(mbps(SHORT | {"scheduler": {"policy": mine}}), built_in(twin))


@pytest.mark.parametrize("compiled", [True, False])
def test_a_numba_function_with_a_keyword_only_parameter(own, compiled):
    source = priority("return 1 / max(user.average_bps + k * user.granted_bps, 1.0)", parameters=", *, k=0.0")
    scenario = own(source.replace("def ", "@numba.njit\ndef "), k=1, compiled=compiled)
    assert np.array_equal(mbps(scenario), built_in("pf-noma-modified"))


def test_grants_that_were_all_taken_back_leave_exactly_nothing():
    @noma_des.policy(passes=2)
    def greedy(user):
        return (1 + user.granted_bps / 1e7) / max(user.average_bps, 1.0)

    run = noma_des.simulate({"duration_s": 0.1, "scheduler": {"policy": greedy}, "log": {"grants": True}})
    assert np.count_nonzero(run.rates) == len(run.grants.drop_duplicates(["tti", "user"]))


def test_ctrl_c_gets_out_of_plain_python():
    @noma_des.policy
    def interrupted(user):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mbps(SHORT | {"scheduler": {"policy": interrupted, "compiled": False}})


def test_an_object_can_be_explained_but_is_not_stored_as_another(tmp_path):
    alone = noma_des.policy(noma=False)(POLICIES["pf-noma"].function)
    run = noma_des.simulate(
        {"channel": {"replay": np.ones((1, 3, 1))}, "scheduler": {"policy": alone}}, tmp_path
    )
    assert noma_des.explain(run, 0, 0)["users"].tolist() == [[0], [1], [2]]
    with pytest.raises(noma_des.InputError, match="pf_noma was a Python object"):
        noma_des.simulate(tmp_path / "scenario.toml")
