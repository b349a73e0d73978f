"""After Ctrl-C or an error, in any phase, the interpreter can go on, as in a notebook."""

import signal
import subprocess
import sys
from collections import Counter

import pytest
from support import ROOT, assert_same, steady_link
from support.random_scenarios import stepped

import noma_des

WIRE = steady_link(1e6, {}, duration_s=1)
FAULTY = """
import gc, noma_des

def control():
    yield 10
    yield 1 / 0

def source(rng):
    yield 0.001, 1000
    yield 1 / 0

def process(env, flow):
    yield flow.fetch(1000)
    yield 1 / 0

class Policy:
    def allocate(self, tti):
        return 1 / (30 - tti.number) + 0 * tti.has_data

@noma_des.policy
def priority(user):
    return 1 if user.granted_bps == user.average_bps < 0 else [][0]

tcp = {"count": 15, "transport": {}}
for scenario in (
    {"users": [tcp | {"transport": {"model": control}}]},
    {"users": [tcp | {"traffic": {"model": source}}]},
    {"users": [tcp | {"traffic": {"model": process}}]},
    {"users": [tcp], "scheduler": {"policy": Policy}},
    {"users": [tcp], "scheduler": {"policy": priority, "compiled": False}},
):
    for _ in range(2):
        try:
            noma_des.simulate(scenario)
        except noma_des.InputError as error:
            print("ZeroDivisionError" in str(error) or "IndexError" in str(error))
        gc.collect()
"""
IN_AN_IMPORT = """
import signal, sys, noma_des

class Finder:
    def find_spec(self, name, *_):
        if name in ("numba.core.typeconv.rules", "pandas.core.frame"):
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
try:
    noma_des.simulate
except KeyboardInterrupt:
    print("numba" in sys.modules)
run = noma_des.simulate({"duration_s": 0.002})
try:
    run.users
except KeyboardInterrupt:
    print("pandas" in sys.modules, len(run.users))
"""


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
def test_200_interrupts_at_random_moments(tmp_path):
    struck = Counter(python(ROOT / "tests/support/interrupted.py", tmp_path, 200))
    assert struck.total() == 200
    assert struck.keys() == {"set-up", "simulation", "analysis"}


def test_an_error_in_any_code_of_a_users():
    assert python("-c", FAULTY) == ["True"] * 10


def test_an_import_is_never_left_half_done():
    assert python("-c", IN_AN_IMPORT) == ["True", "True", "15"]


def test_no_other_process_runs_after_an_interrupt():
    """The first may have been stopped halfway through moving the pool of packets."""
    ran = []

    def struck(env, cell):
        yield env.timeout(0.0005)
        press()

    def other(env, cell):
        yield env.timeout(0.0005)
        ran.append(env.now)

    with pytest.raises(KeyboardInterrupt):
        noma_des.simulate(WIRE, processes=[struck, other])
    assert ran == []


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_that_a_finaliser_swallows_still_stops_the_run_soon():
    class Garbage:
        def __del__(self):
            press()

    def littering(env, cell):
        yield env.timeout(0.05)
        Garbage()

    simulation = noma_des.Simulation(WIRE, processes=[littering])
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    assert simulation.stations.tti == 101


@pytest.mark.parametrize("play", [noma_des.simulate, stepped])
def test_an_interrupt_that_the_logs_encoder_wraps(play):
    class Slow:
        def tolist(self):
            press()

    def noting(env, flow):
        yield env.timeout(0.01)
        flow.record("note", value=Slow())

    with pytest.raises(KeyboardInterrupt):
        play(steady_link(1e6, {"traffic": {"model": noting}}))


def test_an_interrupted_analysis_can_be_asked_for_again(monkeypatch):
    scenario = steady_link(1e6, {"arrivals": {"per_s": 50}, "traffic": {"model": "file", "file_bytes": 900}})
    simulation = noma_des.Simulation(scenario | {"duration_s": 0.2}).run()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("noma_des.run.Indicators", lambda *_: press())
        simulation.result()
    assert_same(simulation.result(), noma_des.simulate(simulation.scenario))


def test_a_programs_own_handler_is_left_alone():
    heard = []
    usual = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    run = noma_des.simulate(WIRE | {"duration_s": 0.001}, progress=lambda *_: press())
    signal.signal(signal.SIGINT, usual)
    assert heard == [True] and run.summary["complete"]
