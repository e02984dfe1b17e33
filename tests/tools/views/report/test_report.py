import base64
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from plutocell.configs import InputError
from plutocell.tools import compare, load_run, report, run, sweep
from plutocell.tools.cli import main
from plutocell.tools.results.recorder import Recorder
from plutocell.tools.views.report.run_answers import answers
from plutocell.tools.views.report.series import Series, spans_text
from support import reports
from support.browser import HOSTILE_NAMES, chromium, is_wider_than_its_window, open_page
from support.cell import scenario_of, station

FIXTURES = Path(__file__).parents[3] / "fixtures" / "format-1"
MODEL = {"radio": {"kind": "abstract"}}
FADER = HOSTILE_NAMES[1] + "$"


def by_topic(result):
    return {answer["topic"]: answer for answer in result["answers"]}


@pytest.fixture(scope="module")
def faded(tmp_path_factory):
    """Of 32 stations, one has far more than its minimum for a second, and then nothing."""
    stations = [station(name) for name in HOSTILE_NAMES] + [station("s", count=27)]
    stations.append(station(FADER, downlink={"min_rate_kbps": 100}))
    events = [{"at_s": 1, "station": FADER, "snr_db": -20}]
    scenario = scenario_of(stations, 600, "round-robin", events=events, description="<b>$", **MODEL)
    directory = tmp_path_factory.mktemp("faded") / "run"
    run(scenario, out=directory)
    return report(directory)


def test_it_opens_with_which_minimum_was_missed_and_when(faded):
    answer = faded["answers"][0]
    assert (answer["topic"], answer["met"]) == ("Minimum rates", False)
    (where,) = answer["where"]
    assert where.startswith(f"{FADER} downlink") and where.endswith("below it from 1 to 3 s")


def test_names_stay_text_in_the_figures(faded):
    first = re.search(r"base64,([^\"]+)", Path(faded["report"]).read_text())[1]
    drawing = ElementTree.fromstring(base64.b64decode(first))
    texts = {each.text.strip() for each in drawing.iter("{http://www.w3.org/2000/svg}text")}
    assert {FADER, *HOSTILE_NAMES[1:]} <= texts


@pytest.mark.long
@pytest.mark.needs("chromium")
def test_a_browser_shows_it_whole_with_nothing_from_outside(faded):
    with chromium() as browser:
        page, problems, requests = open_page(browser, url := Path(faded["report"]).as_uri())
        assert page.inner_text("h1") == "<b>$" and FADER in page.inner_text("#answers")
        assert set(HOSTILE_NAMES) <= set(page.locator("td").all_text_contents())
        widths = page.evaluate("() => [...document.images].map((image) => image.naturalWidth)")
        assert len(widths) == 5 and min(widths) > 900
        page.set_viewport_size({"width": 420, "height": 800})
        assert not is_wider_than_its_window(page) and not problems
        assert {each for each in requests if not each.startswith("data:")} == {url}


def test_a_killed_run_is_reported_and_left_as_it_was(tmp_path, capfd):
    directory = FIXTURES / "killed-run"
    before = sorted(directory.rglob("*"))
    with pytest.raises(SystemExit) as ended:
        main(["report", str(directory), "--out", str(tmp_path / "a.html"), "--json"])
    result = json.loads(capfd.readouterr().out)
    assert ended.value.code == 0 and "killed" in result["answers"][0]["text"]
    assert (tmp_path / "a.html").read_text().count("<img") == 5
    assert sorted(directory.rglob("*")) == before


@pytest.mark.parametrize(
    ("out", "expected"),
    [
        (".", "report.html"),
        ("new/site", "new/site/report.html"),
        ("snr-7.5", "snr-7.5/report.html"),
        ("example.org/", "example.org/report.html"),
        ("new/mine.HTML", "new/mine.HTML"),
    ],
)
def test_out_may_be_a_directory(tmp_path, monkeypatch, out, expected):
    monkeypatch.setattr("plutocell.tools.views.report.run.plots", lambda *_: [])  # they are slow
    report(FIXTURES / "run", out=f"{tmp_path}/{out}")
    assert list(tmp_path.rglob("*.[hH][tT][mM][lL]")) == [tmp_path / expected]


@pytest.mark.parametrize("name", ["run", "killed-run"])
def test_the_binned_tables_of_format_1_add_up_to_its_summary(name):
    stored = load_run(FIXTURES / name)
    summary, series = stored.summary, Series(stored, ["near"])
    near = summary["stations"]["near"]["downlink"]
    assert series.late.sum() == summary["scheduler"]["late"]
    assert series.bursts[0, 0].sum() == near["bursts"]
    assert np.nanmean(series.sinr_db[0, 0], axis=0) == pytest.approx(near["sinr_db"], abs=1e-3)
    assert [answer.met for answer in answers(summary, series) if answer.topic == "Deadline"] == [
        not summary["scheduler"]["late"]
    ]


def test_a_long_run_takes_no_more_bins_and_still_says_where_it_was_late(tmp_path):
    frames = np.arange(300_000)
    is_late = (frames >= 150_000) & (frames < 150_010)
    recorder = Recorder(reports.scenario_of(frames=frames.size), tmp_path)
    for part in np.split(frames, 30):
        late = is_late[part]
        recorder.frames({"frame": part, "outcome": late, "latency_us": np.where(late, 5e3, 100)})
    recorder.close("complete")
    series = Series(stored := load_run(tmp_path), ["a"])
    assert series.late.shape == (400,) and series.late.sum() == 10
    (deadline,) = (a for a in answers(stored.summary, series) if a.topic == "Deadline")
    assert deadline.where[-1] == "Late from 750 to 753.75 s of air time."


def test_a_run_with_no_frames_has_a_report(tmp_path):
    Recorder(reports.scenario_of(["a"]), tmp_path).close("failed", error="no <radio>")
    assert report(tmp_path)["answers"][0]["text"].endswith("no <radio>")


def test_many_stretches_are_merged_across_their_narrowest_gaps():
    marks = np.array([1, 0, 1, 0, 0, 0, 1, 0, 0, 1], bool)
    assert spans_text(np.arange(11.0), marks, 2) == "at times within 0 to 3 s, 6 to 10 s"
    assert spans_text(np.arange(5.0), marks[:4]) == "from 0 to 1 s, 2 to 3 s"


NEEDY = [station("near", 30), station("far", 8, downlink={"min_rate_kbps": 400})]


def test_a_comparison_names_the_policy_that_missed_and_exports_its_figure(tmp_path):
    compare(scenario_of(NEEDY, 60, **MODEL), "max-rate,round-robin", 2, out=tmp_path, workers=1)
    result = report(tmp_path, figures="PNG, svg,pdf")
    assert by_topic(result)["Minimum rates"]["text"] == (
        "Met in every run by round-robin. Missed by max-rate."
    )
    starts = [Path(path).read_bytes()[:4] for path in result["figures"]]
    assert result["kind"] == "comparison" and starts == [b"\x89PNG", b"<?xm", b"%PDF"]


def test_a_sweep_says_at_which_values_it_missed_and_what_failed(tmp_path):
    (tmp_path / "cell.json").write_text(json.dumps({"frames": 60, "stations": NEEDY, **MODEL}))
    grid = {"stations.far.channel.snr_db": [-5, 20, 500], "scheduler.policy": ["round-robin"]}
    plan = {"scenario": "cell.json", "grid": grid, "set": {"stations.*.uplink.traffic": "none"}}
    (tmp_path / "plan.yaml").write_text(json.dumps(plan))
    sweep(tmp_path / "plan.yaml", out=tmp_path / "out", workers=1)
    found = by_topic(report(tmp_path / "out"))
    assert found["Minimum rates"]["where"][0] == "stations.far.channel.snr_db: -5 (1 of 1)"
    assert found["Points"]["text"] == "1 failed." and "500" in found["Points"]["where"][0]
    (tmp_path / "out" / "results.parquet").unlink()
    with pytest.raises(InputError, match="resumes"):
        report(tmp_path / "out")


def test_bad_input_is_named_and_nothing_is_overwritten(tmp_path):
    directory = Path(shutil.copytree(FIXTURES / "run", tmp_path / "run"))
    (directory / "links.parquet").write_text("torn")
    for name, content in (("new", '{"format": 2}'), ("torn", '{"form'), ("thin", '{"format": 1}')):
        (tmp_path / name).mkdir()
        (tmp_path / name / "compare.json").write_text(content)
    for where, options, words in (
        (tmp_path / "nowhere", {}, "not a directory"),
        (tmp_path, {}, "holds no run"),
        (tmp_path / "new", {}, "upgrade"),
        (tmp_path / "torn", {}, "damaged"),
        (tmp_path / "thin", {}, "damaged"),
        (directory, {}, "links.parquet is missing or damaged"),
        (directory, {"figures": ["jpg"]}, "png, svg, pdf"),
        (directory, {"out": directory / "summary.json"}, "ends in .html"),
        (directory, {"out": directory / "report.pdf"}, "ends in .html"),
    ):
        with pytest.raises(InputError, match=words):
            report(where, **options)
