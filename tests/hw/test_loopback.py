import math

import numpy as np
import pytest

from plutocell.hw import pacing
from plutocell.hw.emulator.air import Air
from plutocell.hw.emulator.link import LATENCY_SAMPLES
from plutocell.hw.emulator.spec import ChannelSpec
from plutocell.hw.frontend import Waveform
from plutocell.hw.loopback import LoopbackFrontend


def frontend_of(channel, lead=1, paced=False, rate_hz=5.6e6, frame=28_000):
    air = Air(Waveform(rate_hz, 2.45e9, frame, lead, 1 / 16), {"a": channel}, seed=2)
    return LoopbackFrontend(air, paced)


@pytest.mark.parametrize("lead", [1, 8])
def test_an_echo_returns_after_both_leads_delays_and_latencies(lead):
    frontend = frontend_of(ChannelSpec(snr_db=45, delay_us=10), lead)
    heard = []
    for step in range(2 * lead + 3):
        for capture in frontend.receive():
            answer = capture.samples
            if capture.node == "bs":
                heard.append(capture.samples.copy())
                answer = np.zeros(28_000, np.complex64)
                answer[100] = step == 1
            assert math.isnan(frontend.transmit(capture.node, answer))
    peak = np.abs(np.concatenate(heard)).argmax()
    assert peak == (1 + 2 * lead) * 28_000 + 100 + 2 * (56 + LATENCY_SAMPLES)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_crystal_moves_clock_and_carrier_and_retuning_undoes_the_carrier(ppm):
    frontend = frontend_of(ChannelSpec(snr_db=45, clock_ppm=ppm), rate_hz=11.2e6, frame=56_000)
    sizes, offsets_hz, tunings_hz = [], {"bs": [], "a": []}, []
    for step in range(12):
        for node, samples, tuning_hz, _ in frontend.receive():
            turn = np.angle(np.vdot(samples[:-10], samples[10:])) / 10
            offsets_hz[node].append(turn / (2 * np.pi) * 11.2e6)
            retune_hz = -2450 * ppm if (node, step) == ("a", 4) else None
            frontend.transmit(node, np.full(samples.size, 0.5, np.complex64), retune_hz)
            if node == "a":
                sizes.append(samples.size)
                tunings_hz.append(tuning_hz)
    assert sum(sizes[2:]) == pytest.approx(560_000 * (1 + ppm * 1e-6), abs=1)
    assert tunings_hz[4:6] == [0, -2450 * ppm]
    assert offsets_hz["a"][4:6] == pytest.approx([-2450 * ppm, 0], abs=50)
    assert offsets_hz["bs"][4:6] == pytest.approx([2450 * ppm, 0], abs=50)


class FakeTime:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


def test_pacing_keeps_real_time_counts_late_frames_and_forgives_a_long_stall(monkeypatch):
    clock = FakeTime()
    monkeypatch.setattr(pacing, "time", clock)
    frontend = frontend_of(ChannelSpec(), paced=True)

    def run(*work_s):
        for each_s in work_s:
            captures = list(frontend.receive())
            clock.sleep(each_s)
            slack_s = [frontend.transmit(capture.node, capture.samples) for capture in captures]
        return slack_s[-1]

    assert run(*[0.001] * 10) == pytest.approx(0.004)
    assert (clock.now_s, frontend.status().late_frames) == (pytest.approx(0.046), 0)
    run(0.012, *[0.001] * 9)
    assert (clock.now_s, frontend.status().late_frames) == (pytest.approx(0.096), 2)
    assert run(1.0, 0.001) == pytest.approx(0.004)
    assert frontend.status().late_frames == 3
    assert frontend.status().details["lost_s"] == pytest.approx(0.995)


def captures_of(helped_frames):
    """A mobile that retunes after frame 2, on a frontend that shares its air with a helper's."""
    channel = ChannelSpec(model="ped-b", snr_db=30, speed_kmh=30, clock_ppm=17)
    bases, mobiles = frontend_of(channel), frontend_of(channel)
    bases.share(["a"])
    mobiles.share(["a"])
    # As after a fork: all that is in shared memory.
    mobiles._ahead = bases._ahead
    for node in ("bs", "a"):
        theirs, ours = bases.air.sent(node), mobiles.air.sent(node)
        ours.ring, ours.active = theirs.ring, theirs.active
    bases.keep(["bs"], paces=True)
    mobiles.keep(["a"], paces=False)
    rng, heard, was_helped = np.random.default_rng(1), [], []
    for frame in range(7):
        if frame in helped_frames:
            bases.propagate_ahead("a")
        theirs, ours = bases.progress(), mobiles.progress()
        bases.follow(ours)
        mobiles.follow(theirs)
        ((_, samples, _, _),), _ = mobiles.receive(), list(bases.receive())
        heard.append(samples.copy())
        was_helped.append(np.shares_memory(samples, bases._ahead.room("a", frame)))
        mobiles.transmit("a", 0 * samples, -41e3 if frame == 2 else None)
        bases.transmit("bs", rng.normal(0, 0.1, 28_000).astype(np.complex64))
    return np.concatenate(heard), np.flatnonzero(was_helped).tolist()


@pytest.mark.parametrize("frames", [range(7), [1, 5], [3, 4]])
def test_a_capture_is_the_same_whichever_process_propagates_it(frames):
    (alone, unhelped), (heard, helped) = captures_of([]), captures_of(frames)
    assert (unhelped, helped) == ([], [frame for frame in frames if frame != 3])
    assert np.array_equal(heard, alone)
