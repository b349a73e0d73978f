import functools
import gc
import os
import re
import sys

import pytest
from hypothesis import HealthCheck, settings

# The tests' own workers fill the cores, where NumPy's threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# As in the command. By default its passes over the libraries take a tenth of the time.
gc.set_threshold(200_000)

# The first example of a property may have to compile the kernels.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# These spend their time on many samples of what other tests cover, and tracing them would double it.
NOT_TRACED = re.compile(
    "manual/|releases/test_golden|scheduling/test_search|test_calibration|test_papers_cell|test_two_users|"
    "test_fuzz|test_sources|test_audit|test_channel.py|agree_with_ns3|processor_sharing|damaged_logs|"
    "test_age|tests/link/|test_rlc|test_tcp|test_managers|test_plans|scheduling/test_policies|_twin|any_wrong_value|"
    "its_authors|test_it_settles|in_any_mixture|test_coverage_|test_the_slotted_queue|leave_sooner|an_exhaustive_search|"
    "test_capacity|test_promises|test_rare_events|test_intervals|test_mixed_features|test_buffer_sizes|"
    "test_resuming|test_cautions|figures/test_studies|in_browser|reporting/test_delays|test_arrivals|"
    "test_qoe|test_nada|test_interrupts|test_own_policies|test_odd_values|test_records_and_groups|"
    "never lets time|test_panels_fit|test_what_capacity_returns|test_fading_laws|"
    "test_uplink_search|radio/test_uplink|traffic/access/|test_replies"
)


@pytest.fixture
def without_workers(monkeypatch):
    """For tests of what many small studies find. They run in this process, untraced, and share their runs."""
    from support.this_process import ThisProcess

    from noma_des.studies.request import bundle

    monkeypatch.setattr("noma_des.studies.running.runner.LocalPool", ThisProcess)
    monkeypatch.setattr(bundle, "simulator_digest", functools.cache(bundle.simulator_digest))


def pytest_configure(config):
    """pytest-cov starts two tracers in a worker, and this one would take over whenever `no_cover` pauses."""
    if config.getoption("--cov", None) and hasattr(config, "workerinput"):
        config.pluginmanager.getplugin("_cov").cov_controller.pause()


def untraced(function):
    """The tracer also slows libraries, whose lines nobody counts."""

    @functools.wraps(function)
    def call(*arguments, **options):
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            return function(*arguments, **options)
        finally:
            sys.settrace(tracer)

    return call


def pytest_collection_modifyitems(config, items):
    gc.freeze()
    if config.getoption("--cov", None):
        from matplotlib.figure import Figure
        from numba.core.compiler import CompilerBase

        CompilerBase.compile_extra = untraced(CompilerBase.compile_extra)
        Figure.savefig = untraced(Figure.savefig)
        Figure.draw_without_rendering = untraced(Figure.draw_without_rendering)
        for item in items:
            if NOT_TRACED.search(item.nodeid) or "without_workers" in item.fixturenames:
                item.add_marker(pytest.mark.no_cover)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    """A study starts new workers when the environment has changed, and this changes with every test."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)


pytest_fixture_setup = pytest_pyfunc_call
