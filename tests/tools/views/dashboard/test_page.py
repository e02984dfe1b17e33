import contextlib
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from plutocell.configs import apply_overrides
from plutocell.tools import load_run
from plutocell.tools.runtime.run import run_scenario
from plutocell.tools.views.dashboard.feed import Dashboard
from plutocell.tools.watching.watcher import Watcher
from support.browser import (
    HOSTILE_NAMES,
    PATIENCE_MS,
    chromium,
    is_wider_than_its_window,
    open_page,
)
from support.cell import scenario_of, station
from support.networks import at, street

pytestmark = [pytest.mark.long, pytest.mark.needs("chromium")]
expect.set_options(timeout=PATIENCE_MS)

COLOURFUL = """(id) => {
  const canvas = document.querySelector(`#${id} canvas`);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const isColoured = (red, i) => data[i + 3] > 120 && Math.abs(red - data[i + 2]) > 40;
  return data.filter((red, i) => i % 4 === 0 && isColoured(red, i)).length;
}"""
STRANGER = """async (url) => {
  const post = { method: "POST", body: '{"policy": "max-min"}' };
  const attempts = await Promise.allSettled([
    fetch(url + "state"),
    fetch(url + "change", { ...post, headers: { "Content-Type": "application/json" } }),
    fetch(url + "change", { ...post, mode: "no-cors" }),
  ]);
  return attempts.map((attempt) => attempt.status);
}"""
PANELS = ("sinr", "goodput", "slots", "history", "timing", "spectrum", "constellations")


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


class Brake(Watcher):
    """Spares the processor once the stations have joined, and ends the run on request."""

    def __init__(self):
        self.stop = threading.Event()

    def frame(self, report, radio):
        time.sleep(0.1 if report.frame > 25 else 0)
        if radio.source == "model":
            self.next_scope_node()

    def next_scope_node(self):
        """With waveforms, this is called between frames."""
        if self.stop.is_set():
            raise KeyboardInterrupt


@contextlib.contextmanager
def running(scenario, directory=None):
    brake = Brake()
    with Dashboard(scenario) as dashboard, ThreadPoolExecutor(1) as thread:
        run = thread.submit(run_scenario, scenario, directory, [dashboard, brake])
        try:
            yield dashboard.url
        finally:
            brake.stop.set()
            run.result()
    assert dashboard.process.returncode is not None


@contextlib.contextmanager
def other_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def wait_until_drawn(page, panels):
    compiling_ms = 5 * PATIENCE_MS
    expect(page.locator("#phase")).to_have_text("running", timeout=compiling_ms)
    deadline_s = time.monotonic() + PATIENCE_MS / 1000
    for panel in panels:
        while page.evaluate(COLOURFUL, panel) < 60:
            assert time.monotonic() < deadline_s, f"{panel} stays empty"
            time.sleep(0.3)


def test_a_user_steers_a_cell_and_the_run_can_be_repeated(browser, tmp_path):
    stations = [station(name, downlink={"min_rate_kbps": 64}) for name in HOSTILE_NAMES]
    oven = {
        "name": "<b>",
        "at": HOSTILE_NAMES[1],
        "bandwidth_hz": 5e5,
        "inr_db": 20,
        "active": False,
    }
    scenario = scenario_of(stations, 3000, "round-robin", interferers=[oven], description="<i>x")
    with running(scenario, tmp_path / "run") as url:
        page, problems, requests = open_page(browser, url)
        wait_until_drawn(page, PANELS)
        expect(page.locator("#station option")).to_have_text(list(HOSTILE_NAMES))
        expect(page.locator("#description")).to_have_text("<i>x")
        page.click("#sinr canvas", position={"x": 40, "y": 54})
        expect(page.locator("#station")).to_have_value(HOSTILE_NAMES[1])
        page.fill("#snr input", "11")
        page.check("#active")
        page.fill("#offset input", "-1000000")
        page.fill("#inr input", "30")
        page.select_option("#policy", "max-rate")
        for words in (
            f"{HOSTILE_NAMES[1]} SNR 11 dB",
            "<b> starts",
            "offset -1 MHz",
            "INR 30",
            "max-rate",
        ):
            expect(page.locator("#events")).to_contain_text(words)
        with other_site() as address:
            stranger = open_page(browser, address)[0]
            attempts = stranger.evaluate(STRANGER, url)
        assert attempts == ["rejected"] * 3
    expect(page.locator("#phase")).not_to_have_text("running")
    expect(page.locator("#policy")).to_be_disabled()
    assert not [line for line in problems if "ERR_CONNECTION" not in line]
    assert page.locator("img").count() == 0
    assert all(each.startswith(url) for each in requests)

    run = load_run(tmp_path / "run")
    changes = [json.loads(e["detail"]) for e in run.events.to_pylist() if e["kind"] == "change"]
    assert len(changes) == 5 and run.summary["scheduler"]["policy"] == "max-rate"
    again = apply_overrides(scenario, {"events": changes, "frames": run.summary["frames"]})
    assert run_scenario(again, None)["stations"] == run.summary["stations"]


@pytest.mark.parametrize("count", [1, 32])
def test_the_model_fills_every_panel_that_needs_no_samples(browser, count):
    scenario = scenario_of(
        [station("s", count=count)], 3000, "round-robin", radio={"kind": "abstract"}
    )
    with running(scenario) as url:
        page, problems, _ = open_page(browser, url)
        wait_until_drawn(page, PANELS[:5])
        page.click("#direction >> text=Uplink")
        expect(page.locator("#sinr h2")).to_contain_text("uplink SINR")
        expect(page.locator("#station option")).to_have_count(count)
        assert not is_wider_than_its_window(page)
        page.set_viewport_size({"width": 420, "height": 800})
        assert not is_wider_than_its_window(page) and not problems
        page.close()


def test_a_network_is_mapped_and_a_cell_can_be_picked_even_after_the_end(browser):
    west, east = HOSTILE_NAMES[:2]
    stations = [at("a", 20), at("b", 170), at("c", 190)]
    with running(street(stations, 3000, (west, east), "abstract", policy="round-robin")) as url:
        page, problems, _ = open_page(browser, url)
        wait_until_drawn(page, ["map", "sinr"])
        expect(page.locator("#cells td:first-child")).to_have_text([west, east])
        expect(page.locator("#cells td:last-child")).to_have_text(["a", "b, c"])
        expect(page.locator("#station option")).to_have_text(["a"])
        page.click("#cells tr:nth-child(2) td")
        expect(page.locator("#station option")).to_have_text(["b", "c"])
        expect(page.locator("#downlink dt")).to_have_text(f"Downlink of {east}")
        assert float(page.inner_text("#downlink b")) > 1
    expect(page.locator("#phase")).to_have_text("ended")
    page.select_option("#cell", west)
    expect(page.locator("#station option")).to_have_text(["a"])
    page.set_viewport_size({"width": 420, "height": 800})
    assert not is_wider_than_its_window(page) and not problems
