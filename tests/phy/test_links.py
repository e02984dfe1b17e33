"""Both directions through the emulator, against its truth."""

import numpy as np
import pytest

from plutocell.hw.emulator.spec import ChannelSpec, InterfererSpec
from support.waveform import MAP, PhyCell, rms, zone_of

JAMMED = [InterfererSpec(at, at, 1.0e6, 4.0e5, 20) for at in ("m0", "bs")]


def sinr_errors_db(cell, station=0):
    """Downlink and uplink, each of shape (frames, N)."""
    down = [each.frame.sinr_db - each.truth_db for each in cell.mobiles[station].downlinks]
    up = [each.frame.sinr_db[station] - each.truth_db[station] for each in cell.uplinks]
    return np.array(down), np.array(up)


def assert_clean(cell, n_frames):
    for heard in (cell.uplinks, *(mobile.downlinks for mobile in cell.mobiles)):
        assert len(heard) >= n_frames
        assert np.all([each.good for each in heard[-n_frames:]])


@pytest.mark.parametrize(
    ("profile", "ppm", "carrier_hz"),
    [("5mhz", 50, 3.8e9), ("10mhz", -50, 3.8e9), ("pluto", -50, 5e8), ("pluto-fast", 50, 9e8)],
)
def test_the_densest_mcs_is_clean_with_a_bad_crystal_and_a_long_lead(profile, ppm, carrier_hz):
    channel = ChannelSpec(snr_db=35, clock_ppm=ppm, delay_us=7, dc_dbfs=-30)
    cell = PhyCell([channel], profile, mcs=6, lead=8, carrier_hz=carrier_hz).run(20)
    assert_clean(cell, 4)
    downlink, uplink = cell.mobiles[0].downlinks[-1].frame, cell.uplinks[-1].frame
    assert (downlink.clock_ratio - 1) * 1e6 == pytest.approx(ppm, abs=0.2)
    assert max(downlink.quality.evm_db, uplink.quality[0].evm_db) < -34
    assert abs(uplink.quality[0].timing_offset_samples) < 0.5
    assert abs(uplink.quality[0].frequency_offset_hz) < 10


@pytest.mark.parametrize(("model", "frames", "tolerance_ppm"), [("awgn", 6, 1), ("ped-b", 60, 5)])
def test_the_clock_is_learnt_from_timing_when_the_carrier_misleads(model, frames, tolerance_ppm):
    cell = PhyCell([ChannelSpec(model, 30, clock_ppm=50)])
    cell.mobiles[0].receiver = type(cell.mobiles[0].receiver)(cell.layout, carrier_hz=np.inf)
    heard = cell.run(frames).mobiles[0].downlinks
    assert all(each.frame.map_burst == MAP for each in heard)
    assert (heard[-1].frame.clock_ratio - 1) * 1e6 == pytest.approx(50, abs=tolerance_ppm)


@pytest.mark.parametrize("snr_db", [5, 15, 30])
@pytest.mark.parametrize("model", ["awgn", "ped-b"])
def test_sinr_is_within_a_decibel_on_subchannels_that_carry_nothing(model, snr_db):
    cell = PhyCell([ChannelSpec(model, snr_db, speed_kmh=1, clock_ppm=10)])
    cell.downlink = cell.uplink = zone_of(np.full((24, 6), -1), 0)
    cell.senders = cell.senders[:0]
    for errors in sinr_errors_db(cell.run(20)):
        assert rms(errors.mean(axis=0)) < 1
        # A fade at 5 dB is far under the noise, where one frame says little.
        assert rms(errors) < (2 if (model, snr_db) == ("ped-b", 5) else 0.8)


@pytest.mark.parametrize("snr_db", [10, 25])
def test_sinr_counts_an_interferer_where_it_falls_and_the_rest_gets_through(snr_db):
    cell = PhyCell([ChannelSpec(snr_db=snr_db)], interferers=JAMMED).run(15)
    for errors in sinr_errors_db(cell):
        assert rms(errors) < 1.5
    assert all(each.frame.map_burst == MAP for each in cell.mobiles[0].downlinks)
    clear = np.abs(cell.profile.subchannel_offsets_hz - 1.0e6) > 4.0e5
    for each in cell.uplinks + cell.mobiles[0].downlinks:
        assert np.array(each.good)[clear].all()


def test_sinr_follows_an_interferer_within_two_frames_of_its_start_and_end():
    cell = PhyCell([ChannelSpec(snr_db=25)], interferers=JAMMED)
    for active in (False, True, False):
        for interferer in JAMMED:
            cell.air.set_interferer(interferer.name, active=active)
        for errors in sinr_errors_db(cell.run(3)):
            assert rms(errors[-1]) < 1.5
        cell.run(5)


def test_interleaved_senders_30_db_apart_keep_their_own_channels():
    channels = [ChannelSpec("ped-a", 40, 0, 20), ChannelSpec(snr_db=10, clock_ppm=-20, delay_us=9)]
    cell = PhyCell(channels)
    chequers = (np.arange(24)[:, None] + np.arange(6) // 2) % 2
    cell.uplink, cell.senders = zone_of(chequers, [4, 0]), np.array([0, 1])
    assert_clean(cell.run(10), 8)
    assert all(rms(sinr_errors_db(cell, station)[1]) < 1 for station in (0, 1))


def test_seven_sounders_are_told_apart_and_a_silent_one_is_not_heard():
    cell = PhyCell([ChannelSpec("ped-b", 15 + 3 * i, clock_ppm=5 * i) for i in range(7)]).run(6)
    for station, truth_db in cell.uplinks[-1].truth_db.items():
        assert rms(cell.uplinks[-1].frame.sinr_db[station] - truth_db) < 1
    cell.air.set_snr_db("m3", -40)
    assert sorted(cell.run(2).uplinks[-1].frame.sinr_db) == [0, 1, 2, 4, 5, 6]


def test_scattered_slots_of_uneven_power_decode_and_sinr_stays_at_nominal_power():
    rng = np.random.default_rng(1)
    cell = PhyCell([ChannelSpec("taps", 30, delays_us=(0, 2), gains_db=(0, -8))], fec="ctc")
    power = 10 ** rng.uniform(-0.8, 0.4, (24, 6))
    cell.downlink = cell.uplink = zone_of(rng.integers(-1, 5, (24, 6)), [0, 1, 2, 3, 2], power)
    cell.senders = np.zeros(5, int)
    assert_clean(cell.run(8), 6)
    assert all(rms(errors) < 0.7 for errors in sinr_errors_db(cell))


@pytest.mark.parametrize(
    ("channel", "mcs"),
    [
        (ChannelSpec("veh-a", 35, speed_kmh=120, clock_ppm=20), 0),
        (ChannelSpec(snr_db=35, phase_noise_deg=2, phase_noise_bandwidth_hz=1e3), 6),
        (ChannelSpec(snr_db=35, iq_gain_db=0.3, iq_phase_deg=2, clock_ppm=3), 6),
    ],
)
def test_bursts_survive_speed_phase_noise_and_iq_imbalance(channel, mcs):
    assert_clean(PhyCell([channel], mcs=mcs).run(10), 8)


@pytest.mark.parametrize("downlink_symbols", [8, 41])
def test_the_frame_may_be_split_anywhere(downlink_symbols):
    channel = ChannelSpec("ped-a", 35, clock_ppm=30)
    assert_clean(PhyCell([channel], downlink_symbols=downlink_symbols, preamble_index=33).run(5), 3)
