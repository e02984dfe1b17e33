"""Real devices, in namespaces that the product makes for the test."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from plutocell.configs.loading import load_scenario
from plutocell.tools.runtime.tun.device import TunError, open_device
from plutocell.tools.runtime.tun.plan import plan_interfaces
from plutocell.tools.runtime.tun.probe import running_cell
from support.cell import links_of

NAME = f"pct{os.getpid()}-"
SCENARIO = load_scenario("ip", {"tun.name": NAME, "frames": 10**6})
MOBILE = plan_interfaces(SCENARIO)["near"]

pytestmark = pytest.mark.needs("ip", "ping", "iperf3")


@pytest.fixture(autouse=True)
def _privileged():
    if not (os.geteuid() == 0 and Path("/dev/net/tun").exists()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs root and /dev/net/tun")


def leftovers():
    listings = (subprocess.check_output(["ip", what], text=True) for what in ("netns", "link"))
    return [line for listing in listings for line in listing.splitlines() if NAME in line]


@pytest.mark.long
def test_ping_and_iperf3_cross_the_air_and_nothing_is_left_behind():
    with running_cell(SCENARIO) as cell:
        # Larger than the MTU, so that IP fragments it. ping checks the bytes that come back.
        ping = cell.ping("bs", "far", "-c", "3", "-i", "0.2", "-s", "3000", "-w", "120")
        tcp = cell.iperf3("near", ["--bytes", "200K", "--length", "8K", "--reverse"])
        udp = cell.iperf3("near", ["--udp", "--bitrate", "100K", "--time", "2"])
    assert (ping.returncode, "wrong data" in ping.stdout) == (0, False)
    assert tcp["sum_received"]["bytes"] >= 200 * 1024
    assert udp["sum_received"]["bytes"] > 0
    assert udp["sum_received"]["lost_packets"] == 0
    near = cell.summary["stations"]["near"]
    assert near["downlink"]["delivered_bytes"] > tcp["sum_received"]["bytes"]
    assert near["uplink"]["delivered_bytes"] > udp["sum_received"]["bytes"]
    assert near["uplink"]["delay_ms"]["p50"] >= 20
    assert not any(link["corrupt_sdus"] for link in links_of(cell.summary))
    assert not leftovers()


def in_child(body):
    script = f"""
import os
from ipaddress import IPv4Interface
from plutocell.tools.runtime.tun.device import TunError, open_device
from plutocell.tools.runtime.tun.plan import Interface
device = open_device({MOBILE!r})
{body}"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_a_namespace_is_removed_even_when_its_maker_is_killed():
    killed = in_child("with device:\n    os.system('ip netns')\n    os.kill(os.getpid(), 9)")
    assert (killed.returncode, MOBILE.namespace in killed.stdout) == (-9, True)
    deadline_s = time.monotonic() + 60
    while leftovers():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


def test_without_privilege_the_message_says_what_is_needed():
    refused = in_child("import fcntl\nos.setuid(65534)\ndevice.__enter__()")
    assert "needs root: run with sudo" in refused.stderr


def test_a_namespace_that_exists_is_neither_used_nor_removed():
    with open_device(MOBILE):
        with pytest.raises(TunError, match=r"exists: .* change tun\.name"), open_device(MOBILE):
            pass
        assert len(leftovers()) == 1
    assert not leftovers()
