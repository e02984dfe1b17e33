"""The timeline against a toy radio: a queue, a delay and noise, with no threads or sockets."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plutocell.hw.frontend import RadioError, Waveform
from plutocell.hw.pluto.probe import EchoCheck, ProbeSearch, noise_burst
from plutocell.hw.pluto.settings import RadioSettings
from plutocell.hw.pluto.timeline import ECHO_DELAY_SAMPLES, Timeline
from plutocell.hw.pluto.wire import RING_FRAMES, Ring, Tuning
from plutocell.hw.standin.quirks import Quirks
from plutocell.hw.standin.usb import BLOCK_LATENCY_S, REQUEST_LATENCY_S, Usb

FRAME, BLOCK, LEAD = 2000, 1000, 6
SETTINGS = RadioSettings("toy", ("bs",), Waveform(1e5, 2.45e9, FRAME, LEAD, 1 / 16))


def noise(rng, n, amplitude):
    return amplitude * rng.standard_normal(2 * n, np.float32).view(np.complex64)


def answer_to(number):
    return noise_burst(FRAME, 1 / 16, np.random.default_rng(number))


class Toy:
    def __init__(self, start_offset=0, leakage=0.1):
        self.rings = tuple(Ring(np.zeros(RING_FRAMES * FRAME, np.complex64)) for _ in "rt")
        self.counts = Counter()
        self.timeline = Timeline(SETTINGS, self.rings, Tuning(0, 30), self.counts)
        self.queue = np.zeros(start_offset, np.complex64)
        self.flags, self.leakage = [True, True], leakage
        self.rng = np.random.default_rng(1)
        self.air, self.frames = [], []
        self.withheld, self.polls = None, 0

    def play(self, n):
        played, self.queue = np.pad(self.queue, (0, n))[:n], self.queue[n:]
        self.air.append(played)
        return played

    def lose(self, n, announced=True):
        self.flags[1] |= self.queue.size < n
        self.play(n)
        self.flags[0] |= announced

    def pause(self, n):
        self.queue = np.pad(self.queue, (n, 0))
        self.flags[1] = True

    def run(self, n_frames):
        for _ in range(2 * n_frames):
            while self.queue.size < SETTINGS.tx_queue_blocks * BLOCK:
                if (block := self.timeline.next_block()) is None:
                    break
                self.queue = np.concatenate([self.queue, block])
            self.flags[1] |= self.queue.size < BLOCK
            self.timeline.receive(self.leakage * self.play(BLOCK) + noise(self.rng, BLOCK, 1e-3))
            for frame in self.timeline.take_frames():
                self.frames.append((frame, self.rings[0].frame(frame.number).copy()))
                if self.withheld is None:
                    self.answer(frame.number)
                else:
                    self.withheld.append(frame.number)
            if self.timeline.flags_due:
                self.polls += 1
                self.timeline.begin_poll()
                self.timeline.note_flags(*self.flags, 0)
                self.flags = [False, False]
        return self

    def answer(self, number):
        self.rings[1].frame(number)[:] = answer_to(number)
        self.timeline.answer(number)

    def hears_itself_on_time(self):
        frame, heard = self.frames[-1]
        sent = self.leakage * answer_to(frame.number - LEAD)[:-ECHO_DELAY_SAMPLES]
        return np.abs(heard[ECHO_DELAY_SAMPLES:] - sent).max() < 0.01

    def air_phase(self):
        """When, in true time, the answer to frame 0 would have left."""
        number, air = self.frames[-1][0].number - LEAD, np.concatenate(self.air)
        return int(np.flatnonzero(air == answer_to(number)[0])[0]) - number * FRAME


@settings(max_examples=10)
@given(st.integers(0, 3 * FRAME))
def test_an_answer_is_heard_a_lead_later_whatever_the_streams_start_at(start_offset):
    toy = Toy(start_offset).run(30)
    assert toy.hears_itself_on_time()
    assert not toy.counts


@settings(max_examples=20)
@given(st.sampled_from(["overruns", "underruns", "echo_losses"]), st.integers(5, 3 * FRAME))
def test_one_stream_slipping_moves_neither_frame_times_nor_numbers_on_the_air(kind, n):
    toy = Toy(777).run(30)
    before, seen = toy.air_phase(), len(toy.frames)
    toy.pause(n) if kind == "underruns" else toy.lose(n, announced=kind == "overruns")
    toy.run(35)
    assert toy.hears_itself_on_time()
    assert toy.air_phase() == before
    assert toy.counts - Counter(muted_frames=99) == {kind: 1}
    assert sum(frame.discontinuity for frame, _ in toy.frames[seen:]) == (kind != "underruns")
    assert set(np.diff([frame.number for frame, _ in toy.frames])) == {1}


def test_both_streams_slipping_is_recovered_from_and_announced():
    toy = Toy().run(30)
    seen = len(toy.frames)
    toy.lose(20 * FRAME + 123)
    toy.run(35)
    assert toy.hears_itself_on_time()
    assert (toy.counts["overruns"], toy.counts["underruns"]) == (1, 1)
    assert sum(frame.discontinuity for frame, _ in toy.frames[seen:]) == 1


@pytest.mark.parametrize(("held_frames", "late"), [(LEAD - 2, 0), (LEAD - 1, 1), (LEAD + 4, 6)])
def test_late_answers_become_zeros_and_shift_nothing(held_frames, late):
    toy = Toy(300).run(30)
    before, toy.withheld = toy.air_phase(), []
    toy.run(held_frames)
    for number in toy.withheld:
        toy.answer(number)
    toy.withheld = None
    toy.run(10)
    assert toy.counts["late_frames"] == late
    assert toy.counts["underruns"] == toy.counts["echo_losses"] == 0
    assert toy.hears_itself_on_time()
    assert toy.air_phase() == before


def test_zeros_go_out_earlier_by_as_much_as_the_receiver_lags():
    toy = Toy(300).run(30)
    toy.withheld = []
    toy.run(LEAD)
    assert list(iter(lambda: toy.timeline.next_block() is None, True)) == [False]
    toy.timeline.note_flags(False, False, queued_samples=4 * BLOCK)
    assert list(iter(lambda: toy.timeline.next_block() is None, True)) == [False] * 3


def test_after_an_underrun_a_lagging_receiver_has_the_bus_until_it_has_caught_up():
    toy = Toy(300).run(30)
    before = toy.air_phase()
    for underrun, queued_blocks in ((True, 9), (False, 5), (True, 2)):
        toy.timeline.note_flags(False, underrun, queued_blocks * BLOCK)
        assert toy.timeline.next_block() is None
    toy.timeline.note_flags(False, True, BLOCK)
    assert toy.timeline.block_due
    assert toy.run(30).hears_itself_on_time() and toy.air_phase() == before


def test_a_poll_that_began_before_the_probe_was_heard_cannot_vouch_for_it():
    toy = Toy()
    timeline = toy.timeline
    timeline.note_flags(False, False, 0)
    timeline.begin_poll()
    for _ in range(6):
        timeline.receive(0.1 * timeline.next_block() + noise(toy.rng, BLOCK, 1e-3))
    for vouches in (False, True):
        timeline.note_flags(False, False, 0)
        assert timeline.flags_due != vouches
        timeline.begin_poll()


def test_frames_that_straddle_a_retune_are_blank_and_later_ones_carry_the_new_tuning():
    toy = Toy().run(20)
    toy.frames.clear()
    toy.timeline.note_tuning(Tuning(1e4, 30), queued_samples=BLOCK)
    toy.run(4)
    assert [frame.tuning for frame, _ in toy.frames] == [None, None, (1e4, 30), (1e4, 30)]
    assert [bool(samples.any()) for _, samples in toy.frames] == [False, False, True, True]


@pytest.mark.parametrize("rate_hz", [1.4e6, 2.8e6])
def test_blocks_and_the_guard_leave_room_for_the_slowest_usb_transfers(rate_hz):
    radio = RadioSettings("toy", ("bs",), Waveform(rate_hz, 2.45e9, 28_000, LEAD, 1 / 16))
    block_s, status_s = max(BLOCK_LATENCY_S), 6 * REQUEST_LATENCY_S
    assert radio.block_samples / rate_hz > block_s + status_s
    assert (radio.guard_samples - radio.block_samples) / rate_hz >= 2 * block_s + status_s - 1e-9
    # At worst, the block that comes and the one that goes each wait for one the other way.
    usb = Usb(Quirks().usb_bytes_per_s, has_latency=False)
    turns_s = [usb.carry(4 * radio.block_samples, 0.0, 0) for _ in range(4)]
    assert (radio.guard_samples - radio.block_samples) / rate_hz > turns_s[
        -1
    ] + 3 * REQUEST_LATENCY_S
    assert radio.tx_queue_blocks * radio.block_samples > LEAD * 28_000


def test_the_status_bits_are_read_sparingly_even_while_the_probe_is_sought():
    toy = Toy(leakage=0.0).run(100)
    assert 20 <= toy.polls <= 40


def test_a_radio_that_cannot_hear_itself_says_what_to_change():
    with pytest.raises(RadioError, match=r"cannot hear its own transmitter.*tx_gain_db"):
        Toy(leakage=0.0).run(200)


@settings(max_examples=25)
@given(st.integers(0, 3 * 14_000))
def test_a_probe_is_found_to_the_sample_under_a_signal_15_db_stronger(at):
    rng = np.random.default_rng(at)
    probe = noise_burst(14_000, 1.0, rng)
    stream = noise(rng, 6 * probe.size, 10 ** (15 / 20) * (0.84 / 2) ** 0.5)
    stream[at : at + probe.size] += probe
    search = ProbeSearch(probe, probe.size)
    echoes = [search.push(block, i * probe.size) for i, block in enumerate(stream.reshape(6, -1))]
    assert next(echo for echo in echoes if echo).time == at


@settings(max_examples=10)
@given(st.integers(0, 28_000))
def test_a_probe_and_its_strength_are_found_between_downlinks_60_db_stronger(at):
    rng = np.random.default_rng(at)
    probe = noise_burst(28_000, 1 / 16, rng)
    stream = noise(rng, 3 * probe.size, 3e-4)
    stream.reshape(3, -1)[:, :16_000] += noise(rng, 16_000, 0.16)
    stream[at : at + probe.size] += 1e-3 * probe
    search = ProbeSearch(probe, 14_000)
    echoes = [search.push(block, i * 14_000) for i, block in enumerate(stream.reshape(6, -1))]
    echo = next(echo for echo in echoes if echo)
    assert (echo.time, echo.gain) == (at, pytest.approx(1e-3, rel=0.1))


def test_no_probe_is_found_in_bursts_tones_and_silence():
    rng = np.random.default_rng(2)
    search = ProbeSearch(noise_burst(FRAME, 1.0, rng), BLOCK)
    kinds = (noise(rng, 50 * BLOCK, 1), np.exp(0.3j * np.arange(50 * BLOCK)), np.zeros(50 * BLOCK))
    pieces = np.stack([kind.reshape(-1, 625) for kind in kinds], axis=1)
    blocks = pieces.astype(np.complex64).reshape(-1, BLOCK)
    assert not any(search.push(block, i * BLOCK) for i, block in enumerate(blocks))


def test_an_echo_that_is_clipped_or_too_faint_to_judge_raises_no_alarm():
    rng = np.random.default_rng(3)
    sent = noise_burst(BLOCK, 1 / 16, rng)
    clipped = np.clip((300 * sent).view(np.float32), -1, 1).view(np.complex64)
    for check, heard in ((EchoCheck(300.0), clipped), (EchoCheck(1e-3), noise(rng, BLOCK, 0.1))):
        assert all(check.holds(sent, heard) for _ in range(10))
