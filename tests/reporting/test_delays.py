"""What a report says and shows of late packets."""

import base64
import re

from markupsafe import escape
from support import steady_link

from noma_des import report, simulate, sweep
from noma_des.presentation import why


def pictures(page):
    """The text of each, by its caption."""
    found = re.findall('base64,([^"]*)"><figcaption>([^<]*)', page)
    return {caption: base64.b64decode(content).decode() for content, caption in found}


def one(found, words):
    (picture,) = (text for caption, text in found.items() if words in caption)
    return picture


def test_a_run_opens_with_why_and_zooms_in_on_the_worst_packet(tmp_path):
    flows = [
        {"name": "view", "traffic": {"model": "xr", "rate_bps": 4e6}, "priority": 1},
        {"name": "flood", "traffic": {"model": "cbr", "rate_bps": 9e6}, "delay_budget_s": float("inf")},
    ]
    users = {"traffic": {"model": "voip"}}, {"name": "<b>sets", "flows": flows}
    run = simulate(steady_link(8e6, *users, duration_s=0.5), tmp_path)
    page = report(tmp_path).read_text("utf-8")
    opening = page.partition("<h2>Indicators")[0]
    assert "&lt;b&gt;sets" in opening and "<b>" not in page
    assert all(escape(paragraph) in opening for paragraph in why.paragraphs(run))
    found = pictures(page)
    assert ">budget<" in one(found, "of delivered packets. ") and ">budget<" in one(found, "whole frames")
    assert ">Own queue<" in one(found, "Where the time")
    assert ">99% in budget<" in one(found, "Frames that arrived whole")
    # The flood's packets wait longer, but have no budget to miss.
    worst = run.packets.query("flow == 'view'")["delay_s"].idxmax()
    assert ">User 1<" in one(found, "Its whole stay") and ">User 1<" in one(found, f"packet, number {worst},")


def test_a_study_shows_each_groups_parts_and_the_shares_in_budget(tmp_path):
    users = [
        {"name": name, "traffic": {"model": "poisson", "rate_bps": 1e6}, "delay_budget_s": 0.004}
        for name in "ab"
    ]
    sweep(steady_link(8e6, *users, duration_s=0.2), {"link.lead_ttis": [0, 1]}, drops=2, jobs=1, out=tmp_path)
    found = pictures(report(tmp_path).read_text("utf-8"))
    assert one(found, "packets of a went") != one(found, "packets of b went")
    assert ">99% in budget<" in one(found, "stretched")
