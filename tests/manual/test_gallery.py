"""The gallery's short scripts and its notebook run, and its index is whole."""

import functools
import re
import runpy

import pytest
from support import ROOT

import noma_des

SCENARIOS = ROOT / "scenarios"


def test_the_index_lists_every_file():
    listed = re.findall(r"\]\(([\w.]+)\)", (SCENARIOS / "README.md").read_text("utf-8"))
    assert set(listed) == {path.name for path in SCENARIOS.glob("*.*") if path.name != "README.md"}


def briefly(study, scenario, *arguments, **options):
    return study(
        scenario | {"duration_s": 0.1, "warmup_s": 0}, *arguments, **options | {"drops": 2, "jobs": 1}
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*'prague'")
@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("own_model", "Buffer needed"),
        ("handovers", "Ping-pongs a minute"),
        ("call_beside_download", "Call bit rate"),
        ("senders", "Uplink"),
        ("delay_tail", "pooled 99th"),
        ("xr_capacity", "pf-noma"),
        ("water_filling", "Water-filling"),
        ("iterative_search", "Sets for each subband"),
    ],
)
@pytest.mark.usefixtures("without_workers")
def test_a_study_prints_its_answer_and_draws_one_figure(name, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for study in ("sweep", "compare", "capacity"):
        monkeypatch.setitem(vars(noma_des), study, functools.partial(briefly, getattr(noma_des, study)))
    runpy.run_path(SCENARIOS / f"{name}.py", run_name="__main__")
    assert printed in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".tex"] == [
        f"{name.replace('_', '-')}.png"
    ]


def test_the_file_to_copy_is_short_and_needs_no_other_library():
    source = (SCENARIOS / "own_model.py").read_text("utf-8")
    assert len(source.splitlines()) < 40
    assert not re.search("pandas|matplotlib", source)


def test_the_notebook_shows_its_figures_in_a_fresh_kernel(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(SCENARIOS / "tour.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("drops=8", "drops=2")
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [
        kind for cell in notebook.cells for each in cell.get("outputs", ()) for kind in each.get("data", ())
    ]
    assert (shown.count("image/png"), shown.count("text/markdown")) == (3, 1)
