"""A mobile's transmitter, as a stream of samples."""

import numpy as np
import pytest

from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.phy.ofdm.cover import cover, cover_signs
from plutocell.phy.tx.stream import TransmitStream
from plutocell.phy.tx.uplink import UplinkTransmitter
from support.waveform import PERFECT_CLOCK, burst_per_subchannel, noise, payloads_for

LAYOUT = FrameLayout(PROFILES["5mhz"])
FRAME = LAYOUT.profile.frame_samples


def stream(ends):
    """Four uplinks, each scheduled a frame before it is due, and popped up to each of `ends`."""
    transmitter, zone = UplinkTransmitter(LAYOUT), burst_per_subchannel(24, 6, 0)
    chunks, start, frame = [], 0, 0
    for end in ends:
        while frame < 4 and (frame - 1) * FRAME < end:
            payloads = payloads_for(zone, np.random.default_rng(frame))
            options = {"advance_samples": -700.3, "frequency_hz": 900, "sounding_slot": frame}
            assert transmitter.schedule(
                PERFECT_CLOCK, frame, zone=zone, payloads=payloads, **options
            )
            frame += 1
        chunks.append(transmitter.pop(start, end - start).copy())
        start = end
    return np.concatenate(chunks)


@pytest.mark.parametrize("seed", range(4))
def test_any_chunking_gives_the_same_samples(seed):
    ends = np.sort(np.random.default_rng(seed).integers(0, 5 * FRAME, 3 + 10 * seed)).tolist()
    whole = stream([5 * FRAME])
    assert np.count_nonzero(whole) > 4 * 19 * 570
    assert np.array_equal(stream([*ends, 5 * FRAME]), whole)


@pytest.mark.parametrize("has_sent", [False, True])
def test_a_transmitter_that_starts_after_days_holds_no_more_than_a_frame(has_sent):
    transmitter, now = UplinkTransmitter(LAYOUT), 10**8 * FRAME
    if has_sent:
        transmitter.pop(0, FRAME)
        assert not transmitter.pop(now - FRAME, FRAME).any()
    options = {"advance_samples": 0.0, "frequency_hz": 0.0, "ranging_code": 1}
    assert transmitter.schedule(PERFECT_CLOCK, 10**8, **options)
    assert transmitter.pop(now, FRAME)[LAYOUT.uplink_start_sample :].any()


@pytest.mark.parametrize("segmented", [False, True])
def test_the_cover_code_is_a_sign_on_each_subcarrier_among_neighbours_alone(segmented):
    grid = noise(np.random.default_rng(1), 18 * 512, 1).reshape(18, 512)
    signs, covered = cover_signs(FrameLayout(LAYOUT.profile, segmented=segmented), 63), grid.copy()
    cover(covered, signs)
    assert np.array_equal(covered.ravel(), grid.ravel() * (signs[: grid.size] if segmented else 1))
    assert np.mean(covered == grid) == pytest.approx(0.5 if segmented else 1, abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_the_stream_is_the_sum_of_all_that_was_written_and_not_forgotten(seed):
    rng, stream, whole = np.random.default_rng(seed), TransmitStream(), np.zeros(9000, np.complex64)
    now = 0
    while now < 8000:
        for _ in range(rng.integers(3)):
            start, n = now + int(rng.integers(300)), int(rng.integers(1, 80))
            stream.window(start, start + n)[:] += 1 + np.arange(n)
            whole[start : start + n] += 1 + np.arange(n)
        if rng.random() < 0.05:
            stream.forget()
            whole[now:] = 0
        n = int(rng.integers(200))
        assert np.array_equal(stream.pop(now, n), whole[now : now + n])
        now += n
