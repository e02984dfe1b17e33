import math

import numpy as np
import pytest

from plutocell.configs import InputError, load_scenario
from plutocell.hw.emulator.fading import Fading
from plutocell.phy.error_model import slot_error_rate
from plutocell.scheduler.deadline import PolicySpec
from plutocell.tools import load_run, run
from support.cell import DIRECTIONS, links_of, run_cell, run_model, scenario_of, station

MODEL = {"kind": "abstract"}
IDEAL = MODEL | {"rates": "ideal"}
POLICIES = ("max-rate", "jeep", "max-min")


def model(stations, frames=200, radio=MODEL, policy="round-robin", **keys):
    return run_cell(stations, frames, radio=radio, policy=policy, **keys)


def link(summary, name="a", direction="downlink"):
    return summary["stations"][name][direction]


def test_the_model_agrees_with_the_waveform_and_both_rank_the_policies_as_published():
    steady = {"frames": 250, "scheduler.on_late": "wait", "scheduler.in_process": True}
    both_ways = [
        [run("loopback", steady | {"radio.kind": kind, "scheduler.policy": p}) for p in POLICIES]
        for kind in ("loopback", "abstract")
    ]
    for direction in DIRECTIONS:
        goodput, fairness = (
            np.array([[each[direction][key] for each in runs] for runs in both_ways])
            for key in ("goodput_kbps", "jain_index")
        )
        assert goodput[1] == pytest.approx(goodput[0], rel=0.1), direction
        assert (np.diff(goodput) < 0).all() and (np.diff(fairness) > 0).all(), direction


def test_ideal_rates_are_the_shannon_gap_formula():
    summary, _ = model([station("a", 15)], radio=IDEAL | {"ber": 1e-6, "subchannels": 10})
    bits = math.log2(1 + 10**1.5 / 7.6288)
    for direction, columns in zip(DIRECTIONS, (8, 6), strict=True):
        expected_kbps = 10 * columns * 48 * bits / 5
        assert summary[direction]["goodput_kbps"] == pytest.approx(expected_kbps, rel=2e-3)


def test_the_fading_is_the_emulators_whatever_the_policy():
    stations = [station("a", 20, "ped-a"), station("b", 20, "ped-a")]
    logs = [model(stations, 60, IDEAL, policy, seed=5)[1] for policy in ("max-rate", "max-min")]
    seen = [np.array([frame.downlink.sinr_db[1] for frame in log.frames]) for log in logs]
    assert np.array_equal(*seen)
    scenario = scenario_of(stations)
    fading = Fading("b", scenario.stations[1].channel.spec, 5, 2.45e9)
    tones_hz = scenario.layout.profile.subcarrier_offsets_hz
    truth = [abs(fading.frequency_response((f + 1.3) * 0.005, tones_hz)) ** 2 for f in range(60)]
    truth_db = 20 + 10 * np.log10(np.reshape(truth, (60, 24, 18)).mean(axis=2))
    assert np.median(abs(seen[0] - truth_db)) < 0.05 < truth_db.std()


@pytest.mark.parametrize("lead", [1, 4])
def test_csi_comes_a_round_trip_late_and_in_whole_decibels(lead):
    events = [{"at_frame": 30, "station": "a", "snr_db": 12}]
    _, log = model([station("a", 30)], 50, MODEL | {"lead_frames": lead}, events=events)
    seen = np.array([frame.downlink.sinr_db[0] for frame in log.frames])
    assert np.array_equal(seen, seen.round())
    assert np.argmax(seen.mean(axis=1) < 20) == 30 + 2 * lead


def test_bursts_fail_as_the_measured_curves_say():
    stations = [station("a", 10, uplink="none")]
    summary, log = model(stations, 1000, mac={"mcs": "16qam-1/2"})
    zones = [frame.downlink for frame in log.frames if frame.downlink.bursts]
    sinr_db = [10 + 10 * np.log10(zone.power[zone.owner >= 0]) for zone in zones]
    expected = sum(1 - np.prod(1 - slot_error_rate(each, 2)) for each in sinr_db)
    assert expected > 8
    assert abs(link(summary)["burst_errors"] - expected) < 4 * math.sqrt(expected)


def test_a_station_that_cannot_read_the_maps_gets_nothing_until_they_are_repeated():
    stations = [station("a", -1), station("b", 20)]
    plain, repeated = (
        model(stations, policy="max-min", phy={"map_repetition": n})[0] for n in (1, 4)
    )
    assert link(plain, "a", "uplink")["goodput_kbps"] == 0
    assert link(repeated, "a", "uplink")["goodput_kbps"] > 50
    assert repeated["maps"]["mean_symbols"] > plain["maps"]["mean_symbols"]


@pytest.mark.parametrize("radio", [MODEL, IDEAL])
def test_every_offered_byte_is_accounted_for(radio):
    flows = [
        {"traffic": "video", "latency_ms": 15},
        {"traffic": "poisson", "rate_kbps": 9000, "queue_bytes": 4096},
        {"traffic": "full-buffer"},
        {"traffic": "voip", "class": "ugs"},
    ]
    stations = [station(name, 9, "veh-a", flows, channel={"speed_kmh": 20}) for name in "abc"]
    events = [
        {"at_frame": 100, "station": "b", "action": "leave"},
        {"at_frame": 230, "station": "b", "action": "join"},
    ]
    summary, log = model(stations, 450, radio, events=events)
    causes = set()
    for flow in (flow for each in links_of(summary) for flow in each["flows"].values()):
        settled = flow["delivered_bytes"] + sum(flow["lost_bytes"].values()) + flow["queued_bytes"]
        assert 0 <= flow["offered_bytes"] - settled == flow["in_flight_bytes"] <= 1000
        causes |= flow["lost_bytes"].keys()
    assert causes == {"too_late", "queue_full", "left_cell"} | (
        {"air"} if radio is MODEL else set()
    )
    assert log.delivered("b", "downlink", range(100, 230)) == 0
    assert log.delivered("b", "downlink", range(450)) == link(summary, "b")["delivered_bytes"] > 0
    assert link(summary, "b")["flows"]["main"]["active_s"] == pytest.approx(320 * 0.005)


def test_light_traffic_has_the_waveforms_rate_and_delay():
    flows = [{"traffic": "cbr", "rate_kbps": 300}, {"traffic": "full-buffer", "max_rate_kbps": 500}]
    stations = [station("a", 25, both=flows)]
    modelled, real = model(stations, 300)[0], run_cell(stations, 300, policy="round-robin")[0]
    for direction in DIRECTIONS:
        ours, theirs = (link(each, "a", direction)["flows"] for each in (modelled, real))
        for name, kbps in (("main", 300), ("flow2", 500)):
            assert ours[name]["goodput_kbps"] == pytest.approx(kbps, rel=0.03)
        assert abs(ours["main"]["delay_ms"]["p50"] - theirs["main"]["delay_ms"]["p50"]) <= 5


def test_a_minimum_rate_is_kept_among_a_stations_flows_and_arq_loses_nothing():
    flows = [{"class": "nrtps"}, {"min_rate_kbps": 400, "arq": True}]
    summary, _ = model([station("a", 18, "ped-b", downlink=flows)], 400)
    greedy, promised = link(summary)["flows"].values()
    assert promised["goodput_kbps"] == pytest.approx(400, rel=0.1)
    assert (set(greedy["lost_bytes"]), promised["lost_bytes"]) == ({"air"}, {})


def test_timed_events_change_rates_interferers_and_the_policy():
    stations = [station("a", 25, downlink={"traffic": "cbr", "rate_kbps": 200})]
    interferer = {"at": "a", "bandwidth_hz": 1e6, "inr_db": 20, "active": False}
    events = [
        {"at_frame": 100, "station": "a", "direction": "downlink", "rate_kbps": 800},
        {"at_frame": 100, "interferer": "interferer1", "action": "start"},
        {"at_frame": 150, "policy": "max-rate"},
    ]
    summary, log = model(stations, 300, IDEAL, interferers=[interferer], events=events)
    assert link(summary)["offered_bytes"] == pytest.approx(25 * 500 + 100 * 1000, abs=1000)
    before, after = (log.frames[frame].downlink.sinr_db[0, [0, 12]] for frame in (99, 100))
    assert [*before, *after] == pytest.approx([25, 25, 25, 25 - 10 * math.log10(101)], abs=0.01)
    assert summary["scheduler"]["policy"] == "max-rate"


def test_a_run_directory_holds_what_the_summary_counts_and_repeats_the_run(tmp_path):
    settings = {"radio.kind": "abstract", "frames": 300}
    summary = run("loopback", settings, out=tmp_path / "run")
    stored = load_run(tmp_path / "run")
    assert stored.frames.num_rows == 300 and summary["radio"]["source"] == "model"
    delivered = sum(each["delivered_bytes"] for each in links_of(summary))
    assert stored.links["delivered_bytes"].to_numpy().sum() == delivered
    used = summary["downlink"]["slots_used"] + summary["uplink"]["slots_used"]
    assert stored.subchannels["slots"].to_numpy().sum() == used
    again = run(tmp_path / "run")
    for first, second in zip(links_of(summary), links_of(again), strict=True):
        assert first["flows"] == second["flows"] and first["bursts"] == second["bursts"]
        assert first["sinr_db"] == pytest.approx(second["sinr_db"], abs=1e-3)


def test_tun_traffic_is_refused():
    with pytest.raises(InputError, match="tun"):
        run(scenario_of([station("a", downlink="tun")], radio=MODEL))


def two_cells(stations, interference="sent", band=0, **geometry):
    """Sites 1 km apart, with a loss of 100 dB at 100 m and an exponent of 3."""
    cells = [{"name": "west"}, {"name": "east", "xy_m": (1000, 0), "band": band}]
    geometry |= {
        "cells": [cell | {"height_m": 1.5, "power_dbm": 60} for cell in cells],
        "path_loss": {"exponent": 3, "reference_db": 100},
        "interference": interference,
    }
    return {"stations": stations, "radio": IDEAL | {"geometry": geometry}}


def level(power_dbm, distance_m, noise_figure_db):
    noise_dbm = -174 + 10 * math.log10(24 * 18 * 10937.5) + noise_figure_db
    return 10 ** ((power_dbm - 100 - 30 * math.log10(distance_m / 100) - noise_dbm) / 10)


@pytest.mark.parametrize(
    ("traffic", "settings", "heard"),
    [
        ("full-buffer", {}, (1, 1)),
        ("none", {}, (0, 0)),
        ("none", {"interference": "full"}, (1, 0)),
        ("full-buffer", {"band": 1}, (0, 0)),
    ],
)
def test_a_neighbour_interferes_with_what_it_sends(traffic, settings, heard):
    stations = [
        station("a", place={"xy_m": (300, 0)}),
        station("b", both=traffic, place={"xy_m": (600, 0)}),
    ]
    summary, log = model(frames=100, **two_cells(stations, **settings))
    down = level(60, 300, 7) / (1 + heard[0] * level(60, 700, 7))
    up = level(23, 300, 5) / (1 + heard[1] * level(23, 600, 5))
    for direction, sinr, columns in zip(DIRECTIONS, (down, up), (8, 6), strict=True):
        seen_db = getattr(log.frames[-1], direction).sinr_db
        assert seen_db == pytest.approx(np.full((1, 24), 10 * math.log10(sinr)), abs=0.01)
        kbps = 24 * columns * 48 * math.log2(1 + sinr / 3.3114) / 5
        assert link(summary, "a", direction)["goodput_kbps"] == pytest.approx(kbps, rel=0.01)
    assert [place["cell"] for place in summary["extra"]["places"].values()] == ["west", "east"]


@pytest.mark.parametrize("rates", ["ideal", "measured"])
def test_a_car_hands_over_where_the_margin_is_passed_and_keeps_its_traffic(rates):
    place = {"xy_m": (490, 0), "moving": True, "heading_deg": 0}
    car = station("a", channel={"speed_kmh": 360}, uplink="none", place=place)
    keys = two_cells([car], band=1, mobile={"power_dbm": 50})
    keys["radio"]["rates"] = rates
    summary, log = model(frames=200, **keys)
    assert link(summary)["delivered_bytes"] > 1.3 * log.delivered("a", "downlink", range(140)) > 0
    # 3 dB at an exponent of 3 is at 557 m, after 0.67 s; places are updated every 0.1 s.
    assert log.frames_of("handover") == [140]


def test_each_cell_has_its_own_options_and_a_controller_can_change_them(tmp_path):
    policy = tmp_path / "some.py"
    policy.write_text(
        "import numpy as np\n"
        "from plutocell.scheduler import Allocation\n"
        "class Some:\n"
        "    def __init__(self, n): self.n = n\n"
        "    def allocate(self, s): return Allocation(np.where(np.arange(24) < self.n, 0, -1))\n"
    )
    stations = [station(name, place={"cell": name, "radius_m": 99}) for name in ("west", "east")]
    keys = two_cells(stations, cell_options={"east": {"n": 5}})
    scenario = scenario_of(frames=2, scheduler={"policy": str(policy), "options": {"n": 3}}, **keys)
    used = []

    def controller(loop, cells):
        used.append([cell.slots_used[0] // 8 for cell in cells])
        loop.schedulers.replace(0, PolicySpec(str(policy), {"n": 7}))

    run_model(scenario, None, after_frame=controller)
    assert used == [[3, 5], [7, 5]]


@pytest.mark.parametrize("name", ["balloons", "city"])
def test_the_shipped_multi_cell_scenarios_carry_traffic_in_every_cell(name):
    summary = run(name, {"scheduler.policy": "proportional-fair"}, frames=12)
    places, stations = summary["extra"]["places"], summary["stations"]
    busy = {places[k]["cell"] for k in stations if link(summary, k)["delivered_bytes"]}
    assert (len(busy), summary["scheduler"]["failed"], summary["notes"]) == (7, 0, [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radio.subchannels": 12, "radio.rates": "measured"}, "rates: ideal"),
        ({"radio.geometry": None}, "needs a `radio.geometry`"),
        ({"stations.voice.place": None}, "needs a `place`"),
        ({"stations.voice.place.cell": "cell8"}, "is not a cell"),
        ({"radio.geometry.cell_options.mast.x": 1}, "is not a cell"),
        ({"radio.replay": "trace.csv"}, "both give the SINR"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario("balloons", settings)
