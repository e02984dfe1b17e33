"""The ends of an IP flow, with datagram sockets in place of devices, so with no privilege."""

import contextlib
import re
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from plutocell.mac.link.queue import SduQueue
from plutocell.mac.telemetry import FlowKey
from plutocell.tools.runtime.tun import ports
from plutocell.tools.runtime.tun.plan import plan_interfaces
from support.cell import scenario_of, station
from support.mac import next_sdu

TUN = {"traffic": "tun", "queue_bytes": 2048}
DOWN, UP = FlowKey("a", "downlink", "main"), FlowKey("a", "uplink", "main")


def packet(last_octet, size=500, fill=b"x"):
    return (b"\x45" + bytes(15) + bytes([10, 45, 0, last_octet])).ljust(size, fill)


@pytest.fixture
def cell(monkeypatch):
    hosts = []

    @contextlib.contextmanager
    def open_device(interface):
        ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        with ours, theirs:
            hosts.append(theirs)
            yield ours.fileno()

    monkeypatch.setattr(ports, "open_device", open_device)
    scenario = scenario_of([station("a", both=TUN), station("b", both=TUN)])
    with ports.open_ports(scenario, ["bs", "a", "b"]) as (sources, sinks):
        yield hosts, sources, sinks


def test_the_base_station_routes_by_address_and_a_mobile_sends_everything(cell):
    (bs, a, _), sources, _ = cell
    for each in (packet(2, 100), packet(3, 200), packet(9, 300), b"\x60" + packet(2)[1:]):
        bs.send(each)
        a.send(each)
    sizes = {
        key[:2]: [sdu[1] - 12 for sdu in each.arrivals(1, 2048)] for key, each in sources.items()
    }
    assert sizes == {
        ("a", "downlink"): [100],
        ("b", "downlink"): [200],
        ("a", "uplink"): [100, 200, 300, 500],
        ("b", "uplink"): [],
    }


def test_each_loss_has_its_own_cause_and_the_rest_arrive_unchanged(cell):
    (bs, a, _), sources, sinks = cell
    queue, sink = SduQueue(sources[DOWN], 2048), sinks[DOWN]
    packets = [packet(2, fill=bytes([index])) for index in range(6)]
    for now_s, sent in ((1.0, packets[:1]), (2.0, packets[1:])):
        for each in sent:
            bs.send(each)
        queue.poll(now_s, latency_limit_s=0.5)
    first, _, third = [next_sdu(queue) for _ in range(3)]
    for sdu in (first, third):
        sink.deliver([sdu], 2.03)
    assert [a.recv(2000), a.recv(2000)] == [packets[1], packets[3]]
    assert queue.totals.dropped_bytes == {"too_late": 512, "queue_full": 1024}
    assert (sink.totals.lost_bytes, sink.totals.delay_counts) == ({"air": 512}, {30: 2})


def test_a_packet_too_long_for_an_sdu_does_not_take_the_place_of_the_next(cell):
    (bs, _, _), sources, _ = cell
    queue = SduQueue(sources[DOWN], 8192)
    for size in (2010, 100):
        bs.send(packet(2, size))
    queue.poll(1.0, latency_limit_s=1.0)
    assert next_sdu(queue)[: -ports.TRAILER_BYTES] == packet(2, 100) and not queue


@given(st.binary(max_size=40))
def test_a_damaged_packet_never_reaches_the_device(payload):
    sink = ports.TunSink(UP, 0.005, has_arq=False, descriptor=-1)
    sink.deliver([payload], 0.0)
    assert (sink.totals.corrupt_sdus, sink.totals.delivered_sdus) == (1, 0)


@pytest.mark.parametrize(("factor", "words"), [(1, ""), (0.5, "0.50 times"), (4, "radio.paced")])
def test_air_that_does_not_keep_real_time_is_named_once(factor, words, caplog):
    times_s = [0.02 * frame for frame in range(1000)]
    watch = ports.RealTimeWatch(iter(times_s).__next__)
    for wall_s in times_s:
        watch.note(wall_s * factor)
    assert len(caplog.records) == bool(words)
    assert words in caplog.text


def test_any_station_name_gives_safe_and_distinct_names():
    names = ["../x", "--help", "a b", "a_b", "é" * 60]
    plan = plan_interfaces(scenario_of([station("plain"), *(station(n, both=TUN) for n in names)]))
    assert [str(each.address.ip)[-2:] for each in plan.values()] == [
        ".1",
        ".3",
        ".4",
        ".5",
        ".6",
        ".7",
    ]
    used = {name for each in plan.values() for name in (each.device, each.namespace)}
    assert len(used) == 12
    assert all(re.fullmatch(r"pcell[\w-]+", name, re.ASCII) for name in used)


@pytest.mark.parametrize(
    ("tun", "flows", "message"),
    [
        ({"name": "a/b"}, TUN, "must be a letter"),
        ({"subnet": "10.45.0.1/24"}, TUN, "IPv4 network"),
        ({"subnet": "10.45.0.0/31"}, TUN, "no address left"),
        ({}, [TUN, TUN], "one tun flow each way"),
    ],
)
def test_bad_settings_are_refused(tun, flows, message):
    with pytest.raises(ValidationError, match=message):
        scenario_of([station("a", both=flows)], tun=tun)
