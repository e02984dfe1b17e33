"""Arrival patterns, and the packets that check themselves."""

import hashlib
import math
import struct
import zlib
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plutocell.configs.schema.stations import Flow
from plutocell.mac.link.queue import SduQueue
from plutocell.mac.telemetry import FlowKey
from plutocell.tools.runtime.traffic.arrivals import Arrivals
from plutocell.tools.runtime.traffic.packets import PacketSink, PacketSource
from support.mac import next_sdu, packet_from

KEY = FlowKey("a", "uplink", "main")


def arrivals(**keys):
    return Arrivals(Flow.model_validate(keys), np.random.default_rng(1))


@pytest.mark.parametrize(
    ("traffic", "kbps", "least_variation"),
    [("voip", 64, 0), ("web", 128, 2), ("video", 384, 0.4), ("download", 1024, 0.1)],
)
def test_a_preset_has_its_mean_rate_and_its_bursts(traffic, kbps, least_variation):
    times_s, sizes = arrivals(traffic=traffic).until(2000)
    assert sizes.sum() * 8e-3 / 2000 == pytest.approx(kbps, rel=0.08)
    per_40_ms = np.bincount((times_s / 0.04).astype(int), sizes)[:-1]
    variation = per_40_ms.std() / per_40_ms.mean()
    assert variation > least_variation if least_variation else variation < 0.01


def test_poisson_counts_have_their_mean_as_their_variance():
    times_s, _ = arrivals(traffic="poisson", rate_kbps=80, sdu_bytes=100).until(400)
    counts = np.bincount((times_s / 0.1).astype(int))
    assert [counts.mean(), counts.var()] == pytest.approx([10, 10], rel=0.08)


def test_arrivals_do_not_depend_on_how_they_are_read():
    stepped = arrivals(traffic="web")
    pieces = [stepped.until(time_s) for time_s in np.linspace(0, 60, 700)]
    np.testing.assert_equal(np.hstack(pieces), arrivals(traffic="web").until(60))


@pytest.mark.parametrize("traffic", ["poisson", "cbr"])
def test_a_source_offers_the_models_packets_through_changes_of_rate(traffic):
    keys = {"traffic": traffic, "rate_kbps": 300}
    source, whole = PacketSource(KEY, Flow(**keys), arrivals(**keys), 0.005), arrivals(**keys)
    source.open(0.0)
    for second, rate_kbps in enumerate([900, 0, 50, 50]):
        got = [sdu[:2] for k in range(1, 129) for sdu in source.arrivals(second + k / 128, 0)]
        assert got == [*zip(*whole.until(second + 1), strict=True)] and bool(got) == (second != 2)
        source.set_rate(rate_kbps)
        whole.set_rate(rate_kbps, second + 1)


def test_a_trace_is_replayed_from_the_flows_opening(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time_s,bytes\n0.01,100\n0.5,1500\n")
    flow = Flow(traffic="trace", trace=path)
    source = PacketSource(KEY, flow, Arrivals(flow, np.random.default_rng(1)), 0.005)
    source.open(3.0)
    assert list(source.arrivals(3.4, 0)) == [(3.01, 100, None)]
    assert list(source.arrivals(9.0, 0)) == [(3.5, 1500, None)]


def ends():
    return PacketSource(KEY, Flow(), None, 0.005), PacketSink(KEY, 0.005, has_arq=False)


def test_the_sink_measures_loss_delay_and_jitter_from_the_packets_alone():
    source, sink = ends()
    first, _, third = (packet_from(source, 1.0, size) for size in (100, 200, 300))
    sink.deliver([first], 1.010)
    sink.deliver([third], 1.016)
    totals = sink.totals
    assert (totals.delivered_bytes, totals.lost_bytes) == (400, {"air": 200})
    assert (totals.delay_counts, totals.jitter_ms) == ({10: 1, 16: 1}, pytest.approx(6))


@given(st.integers(0, 199), st.integers(1, 255))
def test_any_damaged_byte_makes_a_packet_corrupt(position, flip):
    source, sink = ends()
    packet = bytearray(packet_from(source, 1.0, 200))
    packet[position] ^= flip
    sink.deliver([bytes(packet)], 1.0)
    assert (sink.totals.corrupt_sdus, sink.totals.delivered_bytes) == (1, 0)


def test_repeated_shortened_and_misrouted_packets_are_corrupt():
    source, sink = ends()
    packet = packet_from(source, 1.0, 200)
    stray = packet_from(PacketSource(KEY._replace(station="b"), Flow(), None, 0.005), 1.0, 200)
    for payload in (stray, packet[:150], packet[:3], packet, packet):
        sink.deliver([payload], 1.0)
    assert (sink.totals.corrupt_sdus, sink.totals.delivered_sdus) == (4, 1)


def test_packets_made_together_follow_their_definition():
    pool, salt = hashlib.shake_128(b"plutocell").digest(70_000), zlib.crc32("/".join(KEY).encode())
    expected = b""
    for ticks, size in ((10_000, 16), (10_003, 2000), (10_003, 257)):
        start = (salt + len(expected) * 40503 + ticks * 9973 + size) % 65521
        expected += struct.pack(">xII", len(expected), ticks) + pool[start : start + size - 9]
    made = bytearray(b"x" * len(expected))
    ends()[0].stamp(made, array("d", [1.0, 1.0003, 1.0003]), array("q", [16, 2000, 257]), 0)
    assert made == expected


@pytest.mark.parametrize("seed", range(3))
def test_packets_stamped_ahead_and_then_dropped_leave_no_gap_in_the_stream(seed):
    rng, (source, sink) = np.random.default_rng(seed), ends()
    queue = SduQueue(source, 20_000)
    for frame in range(300):
        queue.poll(frame * 0.005, 0.1)
        for _ in range(rng.integers(8)):
            sink.deliver([next_sdu(queue)], frame * 0.005)
        if rng.random() < 0.02:
            queue.flush()
    totals = sink.totals
    assert queue.totals.dropped_bytes.keys() == {"too_late", "left_cell"}
    assert (totals.delivered_bytes, totals.corrupt_sdus) == (queue.totals.sent_bytes, 0)
    assert not totals.lost_bytes and max(totals.delay_counts) <= 100


def test_a_stream_starts_again_when_its_cells_clock_goes_back():
    source, sink = ends()
    queue = SduQueue(source, 20_000)
    queue.poll(9.0, math.inf)
    next_sdu(queue)
    queue.open(0.1)
    sink.deliver([next_sdu(queue)], 0.1)
    assert (sink.totals.delivered_sdus, sink.totals.lost_bytes) == (1, {})


def test_the_totals_do_not_depend_on_when_they_are_read():
    rng, (source, watched), (_, left_alone) = np.random.default_rng(0), ends(), ends()
    for frame in range(700):
        packet = packet_from(source, frame * 0.005, int(rng.integers(16, 300)))
        copies, delay_s = rng.choice([0, 1, 2], p=[0.1, 0.8, 0.1]), rng.uniform(0, 0.02)
        reopens, is_excused = rng.random(2) < (0.01, 0.05)
        for sink in (watched, left_alone):
            sink.deliver([packet] * copies, frame * 0.005 + delay_s)
            if reopens:
                sink.open(frame * 0.005)
            if is_excused and not copies:
                sink.excuse(packet)
        assert watched.totals.delivered_sdus <= frame + 1
    assert left_alone.totals == watched.totals
    assert watched.totals.corrupt_sdus and watched.totals.lost_bytes["air"]
