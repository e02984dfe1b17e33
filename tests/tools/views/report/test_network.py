from pathlib import Path

import pytest

from plutocell.tools import report, run
from plutocell.tools.views.report.network import Stay, stays_of
from support.browser import HOSTILE_NAMES, chromium, open_page
from support.networks import at, street


def test_stays_follow_the_events_whatever_the_cells_are_called():
    events = [
        (10, "joined", "a to b"),
        (20, "handover", "a to b to b"),
        (30, "lost-cell", ""),
        (40, "handover", "b to a to b"),
        (50, "change", '{"station": "car", "action": "leave"}'),
        (60, "timed-out", ""),
        (70, "joined", "b"),
    ]
    rows = [{"frame": f, "station": "car", "kind": k, "detail": d} for f, k, d in events]
    expected = [("a to b", 10, 20), ("b", 20, 30), ("a to b", 40, 50), ("b", 70, 99)]
    assert stays_of(rows, ["b", "a to b"], 1, 99) == {"car": [Stay(*each) for each in expected]}


@pytest.mark.long
@pytest.mark.needs("chromium")
def test_the_reader_sees_the_network_and_picks_a_cell(tmp_path):
    west, east = HOSTILE_NAMES[:2]
    stations = [at("a", 20), at("car", 98, speed_kmh=300)]
    run(street(stations, 100, (west, east), "abstract", policy="round-robin"), out=tmp_path / "run")
    with chromium() as browser:
        page, problems, _ = open_page(browser, Path(report(tmp_path / "run")["report"]).as_uri())
        assert {"The network", "Who was attached where"} <= set(
            page.locator("h2").all_inner_texts()
        )
        shown = page.locator(".picker td:first-child:visible")
        assert shown.all_inner_texts() == ["a", ""]
        page.locator(".picker > label", has_text=east).click()
        assert shown.all_inner_texts() == ["car", ""] and not problems
