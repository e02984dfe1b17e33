import numpy as np
import pytest

from plutocell.hw.emulator.crystal import Crystal
from plutocell.hw.emulator.fading import Fading
from plutocell.hw.emulator.history import WINDOW_SAMPLES, History, is_silent
from plutocell.hw.emulator.link import LATENCY_SAMPLES, EmulatedLink
from plutocell.hw.emulator.overlay import Overlay
from plutocell.hw.emulator.spec import ChannelSpec
from plutocell.hw.frontend import Waveform

WAVEFORM = Waveform(5.6e6, 2.45e9, 28_000, 1, 1 / 16)
TONES = np.linspace(-0.43, 0.43, 19)
PHASORS = 0.04 * np.exp(2j * np.pi * np.random.default_rng(0).random(TONES.size))


def signal_at(sample):
    """A band-filling signal that is known between its samples too."""
    return np.exp(2j * np.pi * np.outer(sample, TONES)) @ PHASORS


def error_db(got, expected):
    return 10 * np.log10(np.sum(np.abs(got - expected) ** 2) / np.sum(np.abs(expected) ** 2))


@pytest.mark.parametrize(
    ("channel", "sender", "receiver", "start"),
    [
        (ChannelSpec(), Crystal(), Crystal(start=0.5), 1000),
        (ChannelSpec("ped-b", delay_us=2), Crystal(), Crystal(25, 77.3, -60e3), 1000),
        (ChannelSpec("ped-b", delay_us=9), Crystal(-100, 5.1, 240e3), Crystal(), 1000),
        (ChannelSpec("veh-b", speed_kmh=120), Crystal(50, 0.2), Crystal(-50), 1000),
        (ChannelSpec("veh-a", speed_kmh=30), Crystal(), Crystal(10, 3.3), 10**11),
        (ChannelSpec("tdl-c", speed_kmh=60, delay_spread_ns=300), Crystal(), Crystal(20), 1000),
        (ChannelSpec("tdl-e", speed_kmh=60, delay_spread_ns=1000), Crystal(20), Crystal(), 1000),
    ],
)
def test_a_link_matches_the_continuous_channel_to_50_db(channel, sender, receiver, start):
    rate_hz, carrier_hz = WAVEFORM.sample_rate_hz, WAVEFORM.carrier_hz
    air_time = receiver.start + (start + np.arange(3000)) / (1 + receiver.ppm * 1e-6)
    sent_time = air_time - LATENCY_SAMPLES - channel.delay_us * 1e-6 * rate_hz - sender.start
    first = int(sent_time[0] * (1 + sender.ppm * 1e-6)) - 500
    history = History(8000)
    history.write_silence(first)
    history.write(signal_at(np.arange(4000)))
    fading = Fading("a", channel, 1, carrier_hz)
    got = np.zeros(3000, np.complex64)
    EmulatedLink(WAVEFORM, fading, history, sender, receiver, channel.delay_us).add_to(got, start)

    sender_hz, receiver_hz = (
        (carrier_hz + each.tuning_hz) * (1 + each.ppm * 1e-6) - carrier_hz
        for each in (sender, receiver)
    )
    gains = np.array([fading.path_gains(time / rate_hz) for time in air_time])
    expected = sum(
        gain
        * signal_at((sent_time - delay_s * rate_hz) * (1 + sender.ppm * 1e-6) - first)
        * np.exp(-2j * np.pi * sender_hz * delay_s)
        for gain, delay_s in zip(gains.T, fading.delays_s, strict=True)
    ) * np.exp(2j * np.pi * (sender_hz - receiver_hz) * air_time / rate_hz)
    oscillator_phase = np.angle(np.vdot(expected, got))
    assert error_db(got, expected * np.exp(1j * oscillator_phase)) < -50


def test_a_link_refuses_the_future_and_the_forgotten_past():
    history = History(5000)
    history.write_silence(50_000)
    link = EmulatedLink(WAVEFORM, Fading("a", ChannelSpec(), 1, 1e9), history, Crystal(), Crystal())
    for start, message in ((49_950, "not been sent"), (100, "forgotten")):
        with pytest.raises(ValueError, match=message):
            link.add_to(np.zeros(100, np.complex64), start)


def test_a_transmitter_clips_and_never_passes_on_nan():
    history = History(10)
    history.write(np.array([3 - 3j, complex(np.nan, -np.inf), 0.5j]))
    assert history.ring[:3].tolist() == [1 - 1j, 1 - 1j, 0.5j]


def test_the_ring_wraps_and_repeats_its_start_after_its_end():
    history, stream = History(10), (np.arange(30_000) * (1 - 1j) / 2**15).astype(np.complex64)
    for chunk in np.split(stream, [5, 8000, 8200, 26_000]):
        history.write(chunk)
    latest = np.arange(len(stream) - history.capacity, len(stream))
    assert np.array_equal(history.ring[latest % history.capacity], stream[latest])
    assert np.array_equal(history.ring[history.capacity :], history.ring[:WINDOW_SAMPLES])


def test_the_ring_keeps_bursts_and_knows_the_silence_between_them():
    rng, history = np.random.default_rng(0), History(10)
    stream = np.zeros(history.capacity, np.complex64)
    for n in rng.integers(0, 3000, 200):
        chunk = np.zeros(n, np.complex64)
        chunk[slice(*rng.integers(0, 3000, 2))] = rng.choice([0.5, 0.5j])
        history.write(chunk)
        stream = np.concatenate([stream[n:], chunk])
        ring = np.roll(stream, history.written)
        assert np.array_equal(history.ring, np.concatenate([ring, ring[:WINDOW_SAMPLES]]))
        for at in rng.integers(0, history.capacity, 20):
            assert not (is_silent(history.active, at, 200) and history.ring[at : at + 200].any())
    history.write_silence(history.capacity)
    assert history.active.sum() <= 2  # the tile that was written in two parts, and its repeat


def test_an_overlay_gives_a_sample_for_a_sample_in_any_chunks():
    overlay = Overlay(WAVEFORM, "a", ChannelSpec("taps", delays_us=(0, 1), gains_db=(0, 0)))
    sample = np.arange(100_000)
    chunks = np.split(signal_at(sample).astype(np.complex64), [0, 1, 700, 90_000])
    got = np.concatenate([overlay.propagate(chunk) for chunk in chunks])
    expected = sum(signal_at(sample - LATENCY_SAMPLES - lag) for lag in (0, 5.6)) / np.sqrt(2)
    assert error_db(got[100:], expected[100:]) < -50
