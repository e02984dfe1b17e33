"""Finding, following and losing the cell."""

import numpy as np
import pytest

from plutocell.phy.numerology import PROFILES, TONE_DENSITY, FrameLayout
from plutocell.phy.rx.downlink import COAST_FRAMES, DownlinkReceiver
from plutocell.phy.tx.uplink import UplinkTransmitter
from support.waveform import (
    MAP,
    PERFECT_CLOCK,
    band_limited,
    burst_per_subchannel,
    downlink_stream,
    noise,
    payloads_for,
    shifted,
    with_noise,
)

LAYOUT = FrameLayout(PROFILES["5mhz"])
FRAME = LAYOUT.profile.frame_samples


def receive(samples, layout=LAYOUT, **options):
    return list(DownlinkReceiver(layout, np.inf, **options).push(samples))


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("seed", range(5))
def test_the_first_frame_is_found_at_any_time_and_offset_behind_a_plutos_filter(profile, seed):
    rng = np.random.default_rng(seed)
    layout = FrameLayout(profile, preamble_index=int(rng.integers(114)))
    offset_hz = [-190e3, 190e3, *rng.uniform(-190e3, 190e3, 3)][seed]
    start = int(rng.integers(profile.frame_samples))
    samples = np.pad(downlink_stream(layout, 1, rng)[0], (start, 0))
    samples = band_limited(shifted(samples, offset_hz / profile.sample_rate_hz), -0.45, 0.45)
    (frame,) = receive(with_noise(samples, 12, rng), layout)
    assert frame.map_burst == MAP
    assert frame.start_sample == pytest.approx(start, abs=0.5)
    error_hz = frame.residual_offset_hz - offset_hz
    assert abs(error_hz) < 0.01 * profile.subcarrier_spacing_hz


@pytest.mark.parametrize(("snr_db", "inr_db"), [(-2, -99), (3, 20), (10, 35)])
def test_a_weak_or_jammed_cell_is_found_and_its_repeated_map_read(snr_db, inr_db):
    rng = np.random.default_rng(1)
    for start in rng.integers(FRAME, size=6):
        samples = np.pad(downlink_stream(LAYOUT, 1, rng, map_repetition=4)[0], (start, 0))
        samples = with_noise(shifted(samples, rng.uniform(-0.02, 0.02)), snr_db, rng)
        density = TONE_DENSITY * 10 ** ((inr_db - snr_db) / 10)
        samples += band_limited(noise(rng, len(samples), density), 0.8 / 5.6, 1.2 / 5.6)
        assert [frame.map_burst for frame in receive(samples)] == [MAP[:24]]


def test_any_chunking_gives_the_same_frames_as_soon_as_they_end():
    rng = np.random.default_rng(2)
    clean, zone, _ = downlink_stream(LAYOUT, 3, rng)
    gap = np.zeros(7 * FRAME + 123, np.complex64)
    samples = with_noise(shifted(np.concatenate([clean[9000:], gap, clean]), 0.003), 10, rng)

    def heard(cuts):
        receiver, results, ends = DownlinkReceiver(LAYOUT, np.inf), [], []
        for chunk, end in zip(np.split(samples, cuts), [*cuts, len(samples)], strict=True):
            for frame in receiver.push(chunk):
                soft = frame.decode(4, zone, [3])[0].soft.tobytes()
                results.append((frame.start_sample, frame.map_burst, frame.sinr_db.tobytes(), soft))
                ends.append(end - frame.start_sample)
        return results, ends

    whole, _ = heard([])
    assert [burst for _, burst, _, _ in whole].count(MAP) == 5
    assert heard(sorted([0, 0, 1, *rng.integers(len(samples), size=30)]))[0] == whole
    fine, ends = heard(list(range(0, len(samples), 50)))
    assert fine == whole
    assert max(ends) < 26 * 576 + 100


def test_lock_outlasts_a_short_fade_and_returns_after_a_long_one():
    rng = np.random.default_rng(3)
    frame = downlink_stream(LAYOUT, 1, rng)[0]
    receiver = DownlinkReceiver(LAYOUT, np.inf)

    def maps(samples):
        return [frame.map_burst for frame in receiver.push(with_noise(samples, 15, rng))]

    assert maps(frame) == [MAP]
    assert maps(np.tile(0 * frame, COAST_FRAMES)) == [None] * COAST_FRAMES
    assert maps(frame) == [MAP]
    maps(np.tile(0 * frame, COAST_FRAMES + 1)[:-4321])
    assert not receiver.locked
    assert maps(shifted(frame, 0.01)) == [MAP]


def test_lock_outlasts_a_longer_fade_that_leaves_the_preamble():
    rng = np.random.default_rng(9)
    frame = downlink_stream(LAYOUT, 1, rng)[0]
    faded = np.tile(frame / 12, 3 * COAST_FRAMES)
    frames = receive(with_noise(np.concatenate([frame, faded, frame]), 15, rng))
    assert sum(frame.fch is None for frame in frames) > 2 * COAST_FRAMES
    assert (len(frames), frames[-1].map_burst) == (2 + 3 * COAST_FRAMES, MAP)


@pytest.mark.parametrize("lost", [3, 25, 60, 171, 342, 5000])
def test_lost_samples_are_followed_or_the_cell_is_found_again(lost):
    rng = np.random.default_rng(4)
    samples, zone, payloads = downlink_stream(LAYOUT, 10, rng, mcs=6)
    samples = np.delete(samples, slice(3 * FRAME - 6000, 3 * FRAME - 6000 + lost))
    last = receive(with_noise(samples, 30, rng))[-1]
    assert last.start_sample == pytest.approx(9 * FRAME - lost, abs=1)
    assert [burst.payload for burst in last.decode(4, zone, range(24))] == payloads


def test_retuning_searches_again_and_keeps_the_count_and_the_offset():
    rng = np.random.default_rng(5)
    samples = downlink_stream(LAYOUT, 2, rng)[0]
    receiver = DownlinkReceiver(LAYOUT, np.inf)
    list(receiver.push(shifted(samples, 90e3 / 5.6e6)))
    frames = list(receiver.push(shifted(samples, 1e3 / 5.6e6), tuning_hz=89e3))
    assert [round(frame.start_sample) for frame in frames] == [2 * FRAME, 3 * FRAME]
    assert frames[-1].residual_offset_hz == pytest.approx(1e3, abs=5)
    assert receiver.carrier_offset_hz == pytest.approx(90e3, abs=5)


def test_nothing_but_our_preamble_gives_a_lock():
    rng = np.random.default_rng(6)
    mobile, zone = UplinkTransmitter(LAYOUT), burst_per_subchannel(24, 6, 0)
    for frame in range(14):
        mobile.schedule(
            PERFECT_CLOCK, frame, advance_samples=0, frequency_hz=0, zone=zone,
            payloads=payloads_for(zone, rng), ranging_code=frame, sounding_slot=frame % 7,
        )  # fmt: skip
    ones = np.ones(2 * FRAME, np.complex64)
    other_cell = downlink_stream(FrameLayout(LAYOUT.profile, preamble_index=5), 2, rng)[0]
    others = [mobile.pop(0, 14 * FRAME), noise(rng, 20 * FRAME, 1), other_cell]
    assert receive(np.concatenate([*others, 0 * ones, ones, shifted(ones, 0.1)])) == []


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("where", [-100, 300, 900, 5000])
def test_a_wild_sample_costs_at_most_its_own_frame(value, where):
    rng = np.random.default_rng(7)
    samples, zone, payloads = downlink_stream(LAYOUT, 3, rng)
    samples = with_noise(samples, 15, rng)
    samples[FRAME + where] = value
    for frame in DownlinkReceiver(LAYOUT, np.inf).push(samples):
        bursts = frame.decode(4, zone, range(24))
    assert [burst.payload for burst in bursts] == payloads
    assert np.abs(frame.sinr_db - 15).max() < 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_no_number_does_not_hide_a_preamble_from_the_search(value):
    rng = np.random.default_rng(7)
    samples = with_noise(downlink_stream(LAYOUT, 2, rng)[0], 15, rng)
    samples[FRAME - 2000] = value
    late = samples[FRAME - 3000 :]
    assert [frame.map_burst for frame in DownlinkReceiver(LAYOUT, np.inf).push(late)] == [MAP]


def test_a_survey_names_the_preamble_of_each_cell_that_it_meets():
    rng = np.random.default_rng(8)
    cells = [downlink_stream(FrameLayout(LAYOUT.profile, 26, i), 2, rng)[0] for i in (40, 113)]
    samples = with_noise(shifted(np.concatenate([cells[0][:-5000], cells[1]]), -0.01), 10, rng)
    frames = receive(samples, survey=True)
    assert [(frame.preamble_index, frame.map_burst) for frame in frames] == [
        (index, MAP) for index in (40, 40, 113, 113)
    ]


@pytest.mark.parametrize(
    ("gains", "delay"), [((1, 0.95), 46), ((1, 0.95), 48), ((0.95, 1), 48), ((1, 0.7), 58)]
)
def test_a_strong_echo_may_move_the_first_frame_either_way(gains, delay):
    rng = np.random.default_rng(1)
    samples = np.pad(downlink_stream(LAYOUT, 2, rng)[0], (1000, 0))
    echoed = 0.5 * (gains[0] * samples + gains[1] * np.roll(samples, delay))
    frames = receive(with_noise(echoed, 25, rng))
    assert [frame.map_burst for frame in frames] == [MAP] * 2


def test_a_frame_whose_symbols_have_been_replaced_is_not_decoded():
    rng = np.random.default_rng(1)
    samples, zone, payloads = downlink_stream(LAYOUT, 2, rng)
    first, second = receive(with_noise(samples, 20, rng))
    assert second.decode(4, zone, [0])[0].payload == payloads[0]
    with pytest.raises(RuntimeError, match="a later frame"):
        first.decode(4, zone, [0])


def test_llrs_and_constellations_outlive_their_frame():
    rng, kept = np.random.default_rng(1), []
    samples, zone, _ = downlink_stream(LAYOUT, 2, rng)
    for frame in DownlinkReceiver(LAYOUT, np.inf).push(with_noise(samples, 20, rng)):
        arrays = frame.decode(4, zone, [0])[0].soft, frame.constellation, frame.channel
        kept += [(each, each.copy()) for each in (*arrays, frame.sinr_db)]
    assert len(kept) == 8 and all(np.array_equal(*pair) for pair in kept)
