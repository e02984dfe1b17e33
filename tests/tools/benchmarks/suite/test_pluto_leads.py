"""Which runs the `pluto` group makes, and what it reports, with the runs themselves made up."""

import pytest

from plutocell.hw.frontend import RadioError
from plutocell.tools.benchmarks.suite.groups import pluto


def climb(monkeypatch, missed_share):
    """The runs made, and the figures, if `missed_share(lead, air_s)` of frames are missed."""
    runs = []

    def attempt(profile, lead_frames, air_s, gives_up):
        runs.append((lead_frames, air_s, gives_up))
        missed = round(100 * air_s * missed_share(lead_frames, air_s))
        radio = {"late_frames": missed, "overruns": 0, "underruns": 0}
        link = {"corrupt_sdus": 0, "goodput_kbps": 100}
        summary = {
            "outcome": "complete",
            "air_s": air_s,
            "frames": 100 * air_s,
            "realtime_factor": 1.0,
            "radio": radio | {"details": {"muted_frames": 0}},
            "scheduler": {"late": 0},
            "stations": {"a": {"downlink": link, "uplink": link}},
        }
        return pluto.Attempt(lead_frames, 0.01, summary, [], 1.0, 0.5)

    monkeypatch.setattr(pluto, "attempt", attempt)
    figures = {each.measure.split(": ")[1]: each for each in pluto._climb("pluto-fast", 300)}
    return runs, figures["least lead that holds"], figures["late or muted frames, all radios"]


def test_it_stops_at_the_least_lead_that_holds(monkeypatch):
    runs, lead, missed = climb(monkeypatch, lambda lead, _: 0.001 if lead < 7 else 0.0005)
    assert runs == [(24, 10, False), (5, 300, True), (6, 300, True), (7, 300, True)]
    assert (lead.samples, missed.samples, missed.verdict) == ([7], [pytest.approx(0.05)], "met")


def test_a_hopeless_host_costs_one_short_run_and_still_gets_its_figure(monkeypatch):
    runs, lead, missed = climb(monkeypatch, lambda *_: 0.2)
    assert (len(runs), lead.samples, missed.samples) == (1, [], [pytest.approx(20)])


def test_where_no_lead_holds_the_longest_is_run_to_its_end(monkeypatch):
    runs, lead, missed = climb(monkeypatch, lambda *_: 0.002)
    assert (runs[-1], lead.samples, missed.verdict) == ((24, 300, False), [], "missed")


def test_a_driver_that_refuses_has_missed_every_frame(monkeypatch):
    def refuse(*_):
        raise RadioError("cannot stream; use another")

    _, lead, missed = climb(monkeypatch, refuse)
    assert (lead.note, missed.samples) == ("24: cannot stream", [100])
