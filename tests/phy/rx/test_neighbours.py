"""Cells that share a band: their transmitters' samples are simply added."""

import numpy as np
import pytest

from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.phy.rx.downlink import DownlinkReceiver
from plutocell.phy.rx.uplink import UplinkReceiver
from plutocell.phy.tx.downlink import DownlinkTransmitter
from plutocell.phy.tx.uplink import UplinkTransmitter
from support.waveform import PERFECT_CLOCK, payloads_for, shifted, with_noise, zone_of

MAP_SYMBOLS, N_FRAMES, SNR_DB = 10, 12, 25


def layouts_of(profile, segmented=True):
    return [FrameLayout(PROFILES[profile], 26, index, segmented) for index in (0, 33, 66)]


def zone_on(subchannels, layout, n_columns):
    burst = np.full((layout.profile.n_subchannels, n_columns), -1)
    burst[subchannels] = 0
    return zone_of(burst, 0)


def map_of(layout):
    return bytes([layout.preamble_index]) + bytes(range(95))


def downlinks(layout, subchannels, rng):
    transmitter = DownlinkTransmitter(layout)
    zone = zone_on(subchannels, layout, layout.downlink_columns(MAP_SYMBOLS))
    frames = [
        transmitter.frame(map_of(layout), MAP_SYMBOLS, 1, zone, payloads_for(zone, rng), n).copy()
        for n in range(N_FRAMES)
    ]
    return np.concatenate(frames) * np.complex64(np.exp(2j * np.pi * rng.random())), zone


def heard(layout, samples, rng):
    samples = shifted(np.pad(samples, (rng.integers(9000), 0)), rng.uniform(-0.01, 0.01))
    # It is not told that the cell is segmented.
    unknowing = FrameLayout(layout.profile, preamble_index=layout.preamble_index)
    return DownlinkReceiver(unknowing, np.inf).push(with_noise(samples, SNR_DB, rng))


@pytest.mark.parametrize("profile", ["5mhz", "10mhz"])
@pytest.mark.parametrize("segmented", [True, False])
def test_where_three_cells_meet_the_maps_survive_only_on_segments(profile, segmented):
    rng, layouts = np.random.default_rng(1), layouts_of(profile, segmented)
    samples = sum(downlinks(layout, slice(None), rng)[0] for layout in layouts)
    for layout in layouts:
        read = sum(frame.map_burst == map_of(layout) for frame in heard(layout, samples, rng))
        assert read == N_FRAMES * segmented


def test_a_segments_maps_take_no_more_power_than_the_whole_bands():
    powers = []
    for layout in (layouts_of("5mhz", segmented)[0] for segmented in (True, False)):
        burst, idle = np.random.default_rng(0).bytes(layout.map_bytes(4, 1)), zone_on([], layout, 1)
        samples = DownlinkTransmitter(layout).frame(burst, 4, 1, idle, [])
        powers.append(np.mean(np.abs(samples[576 : 5 * 576]) ** 2))
    assert powers[0] == pytest.approx(powers[1], rel=0.05)


@pytest.mark.parametrize("own", [slice(None), slice(0)], ids=["busy", "idle"])
@pytest.mark.parametrize("below_db", [0, 10])
def test_downlink_sinr_counts_a_neighbours_data_where_it_falls(own, below_db):
    rng, (ours, theirs, _) = np.random.default_rng(2), layouts_of("5mhz")
    samples, zone = downlinks(ours, own, rng)
    samples += downlinks(theirs, slice(12), rng)[0] * 10 ** (-below_db / 20)
    for n, frame in enumerate(heard(ours, samples, rng)):
        frame.open_zone(MAP_SYMBOLS, zone, n)
        frame.decode(MAP_SYMBOLS, zone, range(len(zone.mcs)))
    assert frame.sinr_db[:12].mean() == pytest.approx(below_db, abs=0.5)
    assert frame.sinr_db[12:].mean() == pytest.approx(SNR_DB, abs=0.5)
    assert frame.sinr_db == pytest.approx(np.repeat([below_db, SNR_DB], 12), abs=1.5)


@pytest.mark.parametrize("own", [slice(None), slice(0)], ids=["busy", "idle"])
def test_uplink_sinr_counts_a_neighbours_data_and_not_its_sounding(own):
    rng, layouts = np.random.default_rng(3), layouts_of("5mhz")[:2]
    zones = [zone_on(used, layouts[0], 6) for used in (own, slice(12))]
    receiver = UplinkReceiver(layouts[0])
    for n in range(N_FRAMES):
        samples = 0
        for layout, zone in zip(layouts, zones, strict=True):
            mobile, payloads = UplinkTransmitter(layout), payloads_for(zone, rng)
            mobile.schedule(
                PERFECT_CLOCK, 0, advance_samples=0, frequency_hz=0, zone=zone, payloads=payloads,
                sounding_slot=0, frame_number=n,
            )  # fmt: skip
            samples = samples + mobile.pop(0, layout.profile.frame_samples)
        senders = [7] * len(zones[0].mcs)
        uplink = receiver.receive(
            with_noise(samples, SNR_DB, rng), zones[0], senders, [7], range(0), frame_number=n
        )
    assert uplink.sinr_db[7][:12].mean() == pytest.approx(0, abs=0.5)
    assert uplink.sinr_db[7][12:].mean() == pytest.approx(SNR_DB, abs=0.5)


def test_samples_that_are_not_numbers_leave_no_trace_in_the_sinr():
    rng, layout = np.random.default_rng(4), layouts_of("5mhz")[0]
    samples, zone = downlinks(layout, slice(None), rng)
    samples[3 * 28000 + 100] = samples[5 * 28000 + 9000] = np.nan
    for frame in heard(layout, samples, rng):
        frame.open_zone(MAP_SYMBOLS, zone, int(frame.start_sample / 28000))
    assert frame.sinr_db.mean() == pytest.approx(SNR_DB, abs=0.5)
