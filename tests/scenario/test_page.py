"""docs/scenario.md lists every key as the schema has it."""

import re
import runpy
import tomllib

import pytest
from support import ROOT

from noma_des.assembly.catalogue import catalogue
from noma_des.scenario import Scenario
from noma_des.scenario.fields import Settings, table_in

TOOL = runpy.run_path(str(ROOT / "tools/scenario_page.py"))
PAGE = TOOL["PAGE"].read_text("utf-8")


class Unexplained(Settings):
    first: int = 1
    second: int = 2
    """It has a meaning."""


def test_the_page_is_up_to_date():
    assert TOOL["regenerated"](PAGE) == PAGE, "Run python tools/scenario_page.py."


def test_a_key_needs_a_meaning():
    with pytest.raises(ValueError, match=r"Unexplained\.first has no meaning"):
        TOOL["meanings"](Unexplained)


def test_a_table_needs_a_section():
    with pytest.raises(ValueError, match="generated: DrxSettings"):
        TOOL["regenerated"](PAGE.replace("<!-- generated: DrxSettings -->", ""))


@pytest.mark.parametrize(
    "name", ["cell", "channel", "link", "rlc", "uplink", "network", "handover", "antennas"]
)
def test_the_printed_defaults_read_back_as_the_real_ones(name):
    section = re.search(rf"^## `\[{name}\]`\n(.*?)^#", PAGE, re.MULTILINE | re.DOTALL)[1]
    printed = tomllib.loads(
        "\n".join(map(" = ".join, re.findall(r"^\| `(\w+)` \| `(.*?)` \|", section, re.M)))
    )
    table = table_in(Scenario.model_fields[name].annotation)
    assert printed == {
        key: pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
        for key, value in table().model_dump(exclude_none=True).items()
    }


def test_the_initial_window_that_the_text_gives():
    controls = catalogue()["users.N.transport.model"].values()
    windows = [
        {each.name: each.default for each in parameters}["initial_window"] for _, parameters in controls
    ]
    assert set(windows) == {int(re.search(r"`initial_window`\D*(\d+) by default", PAGE)[1])}
