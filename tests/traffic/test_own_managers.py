"""Writing a queue manager: its parameters, its files, its mistakes, and the warnings about its settings."""

import re
import warnings

import pytest
from support import ns3, steady_link
from support.random_scenarios import assert_alike

import noma_des
from noma_des import InputError

CODE = """\
import math
import noma_des

def steer(queue, target_s=0.015):
    change = 0.16 * (queue.head_wait_s - target_s) + 3.2 * (queue.head_wait_s - queue.before_s)
    queue.p, queue.before_s = min(max(queue.p + change, 0.0), 1.0), queue.head_wait_s

@noma_des.queue_manager(memory=["p", "before_s"], update=steer, every_s=0.016)
def pi2(packet, queue):
    return 2 * queue.p if packet.is_scalable else queue.p**2

def tire(queue, fault=0):
    queue.updates += 1
    if queue.updates == 3 and fault == 5:
        raise ValueError("tired")  # 5
    if queue.updates == 3 and fault == 6:
        queue.updates = math.inf - math.inf  # 6

@noma_des.queue_manager(memory=["packets", "updates"], update=tire, every_s=0.002)
def faulty(packet, queue, fault=0):
    queue.packets += 1
    if queue.packets == 3 and fault == 1:
        raise ValueError("the third")  # 1
    if queue.packets == 3 and fault == 2:
        return math.nan  # 2
    if fault == 3:
        return queue.bytes / (queue.packets - 3)  # 3
    if queue.packets != 3 or fault != 4:  # 4
        return 0.0

@noma_des.queue_manager
def silent(packet, queue):
    pass  # silent

@noma_des.queue_manager
def unwritten(packet, queue):
    raise NotImplementedError("later")  # unwritten

@noma_des.queue_manager  # wordy
def wordy(packet, queue):
    return "drop"

@noma_des.queue_manager(update=lambda queue: math.nan, every_s=0.002)  # talkative
def talkative(packet, queue):
    return 0

@noma_des.queue_manager
def misspelt(packet, queue):
    if packet.bytes > 1e6:
        return packet.wait  # misspelt
    return 0

@noma_des.queue_manager
def meddling(packet, queue):
    queue.bytes = 0  # meddling
    return 0

@noma_des.queue_manager
def worldly(packet, queue):
    return len(open(__file__).read()) * 0  # worldly

@noma_des.queue_manager
def listed(packet, queue, sizes=(1500,), kind="spare"):
    return (packet.bytes in sizes) == (kind == "drop")

def bare(packet, queue):  # bare
    return 0
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("managers") / "mine.py").write_text(CODE)
    return path


def scenario(buffer, duration_s=0.02, group=None, **settings):
    group = ns3.constant(2e7) | {"buffer": buffer} | (group or {})
    return steady_link(1e7, group, duration_s=duration_s) | settings


def run(model, duration_s=0.02, **keys):
    return noma_des.simulate(scenario({"manager": {"model": model} | keys}, duration_s))


def line_of(mark):
    return 1 + [line.endswith(f"# {mark}") for line in CODE.splitlines()].index(True)


def test_a_parameter_of_the_update_is_set_in_the_table_and_the_stored_scenario_repeats_the_run(
    file, tmp_path
):
    text = """
        duration_s = 8
        warmup_s = 4
        cell = { bandwidth_hz = 1e7, subbands = 1 }
        channel = { fading = "none" }
        [[users]]
        snr_db = 0
        traffic = { model = "cbr", rate_bps = 2e7 }
        buffer = { manager = { model = "mine.py:pi2", target_s = 0.04 } }
    """
    (path := file.with_name("cell.toml")).write_text(text)
    first = noma_des.simulate(path, tmp_path / "run")
    assert first.summary["delay_mean_s"] - first.summary["delay_mean_sending_s"] == pytest.approx(
        0.04, rel=0.05
    )
    assert noma_des.simulate(tmp_path / "run" / "scenario.toml").summary == first.summary
    assert noma_des.load_run(tmp_path / "run").summary == first.summary
    stored = run(f"{file}:pi2").scenario["users"][0]["buffer"]["manager"]
    assert stored == {"model": f"{file}:pi2", "compiled": True, "target_s": 0.015}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_study_sweeps_managers(file):
    models = ["none", "pie", f"{file}:pi2"]
    results = noma_des.sweep(scenario({}, 0.5), {"users.0.buffer.manager.model": models}, drops=1, jobs=1)
    alone = [run(model, 0.5).summary["manager_bytes"] for model in models]
    assert results["manager_bytes"].tolist() == alone
    assert alone[0] == 0 < min(alone[1:])


def test_parameters_need_not_be_numbers(file):
    assert run(f"{file}:listed", sizes=[40, 1500], kind="drop").summary["packet_loss_rate"] == 1


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("fault", "what"),
    [
        (1, "raised ValueError: the third"),
        (2, "returned nan for user 0, with .* packets = 2"),
        (3, "raised ZeroDivisionError"),
        (4, "returned None"),
        (5, "raised ValueError: tired"),
        (6, "set updates to NaN"),
    ],
)
def test_a_fault_that_depends_on_the_memory_gets_its_line(file, fault, what, compiled):
    who = "the update of manager 'faulty'" if fault > 4 else "manager 'faulty'"
    place = re.escape(f"{who} ({file}, line {line_of(fault)})")
    with pytest.raises(InputError, match=rf"users.0.buffer.manager: at 0.00\d s: {place} {what}"):
        run(f"{file}:faulty", fault=fault, compiled=compiled)


@pytest.mark.parametrize(
    ("name", "what"),
    [
        ("silent", "returned None .* Return a chance"),
        ("unwritten", "raised NotImplementedError: later"),
        ("wordy", "cannot be compiled: it must return a chance"),
        ("talkative", "returned nan .* Put its results in the memory"),
        ("misspelt", "uses packet.wait, .* Did you mean 'wait_s'"),
        ("meddling", "sets queue.bytes"),
        ("worldly", "cannot be compiled: .*\n.*compiled = false in the manager's table"),
        ("bare", "is no queue manager. Put @noma_des.queue_manager"),
    ],
)
def test_a_mistake_in_the_code_gets_its_line(file, name, what):
    with pytest.raises(InputError, match=rf"users.0.buffer.manager.*mine.py, line {line_of(name)}\) {what}"):
        run(f"{file}:{name}")


def test_what_cannot_be_compiled_runs_as_plain_python(file):
    assert_alike(run(f"{file}:worldly", compiled=False), run("none"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "p"}, "memory='p'. Give a list"),
        ({"memory": ["p", "p"]}, "a memory called 'p'"),
        ({"memory": ["now_s"]}, "a memory called 'now_s'"),
        ({"memory": ["my p"]}, "a memory called 'my p'"),
        ({"every_s": 0.01}, "only one of update and every_s"),
        ({"update": lambda queue: None, "every_s": 0}, "every_s=0"),
        ({"update": lambda: None, "every_s": 1}, r"takes \(queue\)"),
        ({"when": "arrival"}, "Did you mean 'arrives'"),
        ({"order": "lifo"}, "order='lifo'"),
    ],
)
def test_a_mistake_in_the_decorator_is_named(options, message):
    with pytest.raises(InputError, match=message):
        noma_des.queue_manager(**options)(lambda packet, queue: 0)


@pytest.mark.parametrize(
    ("buffer", "message"),
    [
        ({"manager": {"model": "fqcodel"}}, "manager.model: 'fqcodel' is unknown. Did you mean 'fq-codel'"),
        (
            {"manager": {"model": "dualpi2", "target": 1}},
            "manager.target: unknown key. Did you mean 'target_s'",
        ),
        ({"manager": {"model": "dualpi2", "target_s": -1}}, "manager.target_s: should be greater than 0"),
        ({"manager": {"model": "ramp", "low_s": 0.02}}, "manager.low_s: is 0.02, above high_s"),
        (
            {"manager": {"model": "dualpi2"}, "order": "fifo"},
            "order: is 'fifo', but .* brings the order 'dual'",
        ),
        ({"manager": {}}, "manager.model: has no default"),
    ],
)
def test_a_mistake_in_the_table_is_named(buffer, message):
    with pytest.raises(InputError, match=f"users.0.buffer.{message}"):
        noma_des.simulate(scenario(buffer))


L4S = {"traffic": {}} | ns3.tcp("prague")
TDD, SHORT_TTIS = {"link": {"tdd_pattern": "DDDSU"}}, {"cell": {"tti_s": 0.0005}}
DRX = {"drx": {"cycle_s": 0.04, "on_s": 0.008}}
DUALPI2, RAMP = ({"manager": {"model": name}} for name in ("dualpi2", "ramp"))


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        (scenario(DUALPI2, group=L4S), None),
        (scenario(DUALPI2, group=L4S, **TDD), "step_s marks from a wait of 1 ms, .* 2 ms .* 'DDDSU'"),
        (scenario(DUALPI2, group=L4S, **TDD, **SHORT_TTIS), "step_s marks .* TDD .* starve"),
        (scenario({"manager": ns3.step(0.001)}, group=L4S, **TDD, **SHORT_TTIS), "low_s marks .* TDD"),
        (scenario({"manager": ns3.step(0.001) | {"by_rate": True}}, group=L4S, **TDD), None),
        (scenario({"manager": ns3.step(0.0005)}, group=L4S), "for a TTI to start"),
        (scenario(RAMP, group=L4S, **TDD), None),
        (scenario(DUALPI2, group=L4S, link={"preset": "nr"}), "2 ms behind a retransmission"),
        (scenario(RAMP, group=L4S, link={"preset": "nr"}), None),
        (
            scenario(RAMP, group=L4S, link={"tdd_pattern": "DUUUU"}),
            "low_s marks from a wait of 4 ms, .* 5 ms",
        ),
        (scenario(RAMP, group=L4S | DRX), "33 ms whenever DRX"),
        (scenario(RAMP), "manager has no effect, since the ramp marks only scalable flows"),
        (scenario({"codel": True, "manager": {"model": "pie"}}), "buffer.codel has no effect"),
        (scenario({"manager": {"model": "none", "target_s": 1}}), "manager.target_s has no effect"),
        (
            scenario({"order": "fair", "limit_packets": 9, "when_full": "drop-oldest"}),
            "when_full has no effect",
        ),
        (scenario({"order": "fair"}, group={"traffic": {}}), "order has no effect, since a full buffer"),
    ],
)
def test_settings_that_would_mislead_get_a_warning(settings, warning):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        notes = noma_des.simulate(settings).warnings
    assert [bool(re.search(warning or "$^", str(each.message))) for each in caught] == [True] * bool(warning)
    assert not warning or re.search(warning, notes[0])
