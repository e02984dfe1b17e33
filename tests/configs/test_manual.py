"""The manual's pages on scenarios, results and Python say what the product does."""

import re
from pathlib import Path

import pytest

from plutocell import configs, scheduler, tools
from plutocell.configs import Scenario, load_scenario
from plutocell.configs.cell import Expect, Mac, Phy, Record
from plutocell.configs.events import Interferer, TimedEvent
from plutocell.configs.scenario import RADIO_KINDS
from plutocell.configs.scheduling import Scheduling
from plutocell.configs.stations import Channel, Flow, Station
from plutocell.configs.tun import Tun
from plutocell.configs.unused import unused_settings
from plutocell.tools import load_run

DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = (Scenario, Phy, Mac, Scheduling, Station, Channel, Flow, Interferer, TimedEvent, Record)


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert found
    return found


def words_in_code(page):
    prose = re.sub(r"```.*?```", "", (DOCS / page).read_text(), flags=re.DOTALL)
    return set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", prose))))


def test_every_key_is_described():
    for section in (*SECTIONS, Tun, *RADIO_KINDS.values()):
        keys = {field.alias or name for name, field in section.model_fields.items()}
        assert keys <= words_in_code("scenarios.md")
    assert set(Expect.model_fields) <= words_in_code("results.md")


@pytest.mark.parametrize("page", ["scenarios.md", "results.md"])
def test_the_scenarios_shown_load_and_ignore_nothing(page, tmp_path):
    for block in blocks(page, "yaml"):
        (tmp_path / "shown.yaml").write_text(block)
        assert unused_settings(load_scenario(tmp_path / "shown.yaml")) == []


def test_the_python_page_names_every_export_and_its_example_runs(capsys):
    assert {*configs.__all__, *scheduler.__all__, *tools.__all__} <= words_in_code("python.md")
    exec(*blocks("python.md", "python"), {})
    assert "'7mhz' must be one of" in capsys.readouterr().out


def test_the_examples_run_and_every_result_is_described(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in blocks("scenarios.md", "python") + blocks("results.md", "python"):
        exec(block, {})
    assert "edge-5" in capsys.readouterr().out
    result = load_run("first-run")
    summary, link = result.summary, result.summary["stations"]["near"]["uplink"]
    tables = (result.frames, result.links, result.subchannels, result.events)
    columns = [re.sub("^(down|up)link_", "", name) for t in tables for name in t.column_names]
    assert {*summary, *summary["scheduler"], *link, *columns} <= words_in_code("results.md")
