import numpy as np
import pytest

from plutocell.hw.emulator.air import Air
from plutocell.hw.emulator.spec import ChannelSpec, InterfererSpec
from support.air import FRAME, OFFSETS_HZ, WAVEFORM, WIDTH_HZ, frames, sinr_db, stream


@pytest.mark.parametrize("snr_db", [-10, 10, 30, 45])
def test_both_directions_have_the_snr_that_was_asked_for(snr_db):
    heard = stream(Air(WAVEFORM, {"a": ChannelSpec(snr_db=snr_db)}), {"bs", "a"}, frames(18))
    for samples in heard.values():
        # At -10 dB the estimate's own deviation is 0.033 dB.
        assert sinr_db(samples, symbols=800).mean() == pytest.approx(snr_db, abs=0.15)


def test_fading_is_reciprocal_and_the_truth_matches_the_samples():
    interferer = InterfererSpec("i", "a", OFFSETS_HZ[5], 3 * WIDTH_HZ, inr_db=20)
    air = Air(WAVEFORM, {"a": ChannelSpec("ped-b", 30, speed_kmh=0, delay_us=3)}, [interferer], 4)
    heard = stream(air, {"bs", "a"}, frames(6))
    downlink, uplink = (
        air.true_sinr_db("a", direction, OFFSETS_HZ, WIDTH_HZ)
        for direction in ("downlink", "uplink")
    )
    assert np.ptp(uplink) > 6
    assert sinr_db(heard["bs"]) == pytest.approx(uplink, abs=0.3)
    # The measurement's rectangular window leaks the interferer into its neighbours.
    clear = np.r_[4:7, 14:24]
    assert sinr_db(heard["a"])[clear] == pytest.approx(downlink[clear], abs=0.5)
    assert (uplink - downlink)[4:7] == pytest.approx(10 * np.log10(101))


def test_snr_and_interferers_can_change_during_a_run():
    interferer = InterfererSpec("i", "bs", 0, 1e5, inr_db=0, active=False)
    air = Air(WAVEFORM, {"a": ChannelSpec(snr_db=10)}, [interferer])
    air.set_snr_db("a", 20)
    air.set_interferer("i", active=True, offset_hz=OFFSETS_HZ[20], inr_db=10)
    measured = sinr_db(stream(air, {"a"}, frames(6))["bs"])
    assert measured[3] == pytest.approx(20, abs=0.3)
    assert measured[20] == pytest.approx(20 - 10 * np.log10(1 + 10 * 1e5 / WIDTH_HZ), abs=0.3)


def test_any_chunking_gives_the_same_samples():
    faulty = ChannelSpec("veh-a", 30, 50, -20, 4, phase_noise_deg=1, iq_gain_db=1, dc_dbfs=-40)
    channels = {"a": faulty, "b": ChannelSpec(clock_ppm=100)}
    interferers = [InterfererSpec("i", "bs", 1e6, 4e5, 20)]
    stops = np.unique([*frames(3), *np.random.default_rng(1).integers(0, 3 * FRAME, 30)]).tolist()
    whole, pieces = (
        stream(Air(WAVEFORM, channels, interferers, 5), {"bs", "a", "b"}, each)
        for each in (frames(3), stops)
    )
    for node in whole:
        assert np.array_equal(whole[node], pieces[node])


def test_a_station_hears_the_same_whoever_else_is_in_the_cell():
    channel = ChannelSpec("ped-b")
    alone = stream(Air(WAVEFORM, {"a": channel}), {"bs"}, frames(3))
    crowded = stream(Air(WAVEFORM, {"z": channel, "a": channel}), {"bs", "z"}, frames(3))
    assert np.array_equal(alone["a"], crowded["a"])
    assert crowded["a"].size != crowded["z"].size


def test_uplinks_add_at_the_base_station():
    channels = {
        name: ChannelSpec("ped-a", 30, clock_ppm=ppm) for name, ppm in (("a", 5), ("b", -9))
    }
    a, b, both, neither = (
        stream(Air(WAVEFORM, channels, quantises=False), senders, frames(3))["bs"]
        for senders in ("a", "b", "ab", "")
    )
    assert np.abs(both - a).max() > 0.01
    assert np.abs(a + b - neither - both).max() < 1e-6


@pytest.mark.parametrize(("snr_db", "gain_db", "clips"), [(45, 0, 0), (70, 0, 0), (45, 20, 1)])
def test_only_extra_gain_makes_a_strong_station_clip(snr_db, gain_db, clips):
    air = Air(WAVEFORM, {"a": ChannelSpec(snr_db=snr_db, rx_gain_db=gain_db)}, rx_gain_db=gain_db)
    for samples in stream(air, {"bs", "a"}, frames(3), power=4).values():
        assert (samples.view(np.float32).min() == -1) == clips
