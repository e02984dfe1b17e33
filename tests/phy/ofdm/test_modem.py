"""The modem's kernels against sums of sinusoids, and the transmitter's spectrum and peaks."""

import numpy as np
import pytest
from scipy import signal

from plutocell.phy.numerology import PROFILES, TONE_DENSITY, FrameLayout
from plutocell.phy.ofdm import modem
from plutocell.phy.ofdm.fft import twiddles
from plutocell.phy.ofdm.modem import count_clipped, level_dbfs
from plutocell.phy.ofdm.subcarriers import amc_tones
from plutocell.phy.tx.downlink import DownlinkTransmitter
from plutocell.phy.tx.uplink import UplinkTransmitter
from support.waveform import MAP, PERFECT_CLOCK, burst_per_subchannel, payloads_for, rms, zone_of

N, PERIOD = 512, 576
LAYOUT = FrameLayout(PROFILES["5mhz"])
SIGNS = np.ones((8, N), np.float32)
PLACEMENTS = [(20.0, 1.0, 0.0), (20.37, 1 + 1e-4, 0.11), (19.6, 1 - 1e-4, -0.03)]


def modulate(grid, signs, at, samples):
    modem.modulate(grid, signs, twiddles(N, True), modem.wola_window(N), at, 1.0, samples)


def demodulate(samples, signs, at, dc=0j):
    grid = np.empty(signs.shape, np.complex64)
    modem.demodulate(samples, signs, twiddles(N), at, dc, grid)
    return grid


def random_grid():
    grid = np.zeros(SIGNS.shape, np.complex64)
    grid[:, amc_tones(N)] = np.exp(2j * np.pi * np.random.default_rng(1).random((len(grid), 432)))
    return grid


def sinusoids(grid, at):
    """The unwindowed waveform, and each sample's time within its symbol."""
    n, (start, clock_ratio, cfo) = np.arange(20, 20 + len(grid) * PERIOD), at
    symbol, time = np.divmod((n - start) / clock_ratio, PERIOD)
    tones = np.exp(2j * np.pi * np.outer(time - 64, np.arange(N) - N // 2) / N)
    samples = (grid[symbol.astype(int) % len(grid)] * tones).sum(axis=1)
    samples *= np.exp(2j * np.pi * cfo * n) * (TONE_DENSITY / N) ** 0.5
    return np.pad(samples, 20).astype(np.complex64), np.pad(time, 20)


def error_db(actual, expected):
    """Apart from one common phase, which no receiver can know."""
    phase = np.exp(1j * np.angle(np.vdot(expected, actual)))
    return 20 * np.log10(rms(np.abs(actual - phase * expected)) / rms(np.abs(expected)))


@pytest.mark.parametrize("at", PLACEMENTS)
def test_modulation_is_a_sum_of_sinusoids(at):
    expected, time = sinusoids(random_grid(), at)
    samples = np.zeros_like(expected)
    modulate(random_grid(), SIGNS, at, samples)
    clear = (time > 18) & (time < PERIOD - 2)
    assert error_db(samples[clear], expected[clear]) < (-100 if at[1] == 1 else -52)


@pytest.mark.parametrize("at", PLACEMENTS)
def test_demodulation_recovers_a_sum_of_sinusoids_beside_dc(at):
    grid = demodulate(sinusoids(random_grid(), at)[0] + 0.1j, SIGNS, at, 0.1j)
    assert error_db(grid, random_grid()) < (-100 if at[1] == 1 else -52)


def test_symbols_that_leave_the_samples_are_refused():
    samples = np.zeros(8 * PERIOD, np.complex64)
    with pytest.raises(ValueError, match="do not fit"):
        modulate(random_grid(), SIGNS, modem.IN_STEP, samples)
    with pytest.raises(ValueError, match="not within"):
        demodulate(samples, SIGNS, (30.0, 1.0, 0.0))


def test_clipping_counts_samples_with_either_axis_at_full_scale():
    assert count_clipped(np.array([0.9 + 0.9j, -1, 2047j / 2048, 1 + 1j], np.complex64)) == 3
    scaled_up = np.array([3 + 2j, -1.5, 2j, 3j, -3, 3], np.complex64)  # As by gain control.
    assert (count_clipped(scaled_up[:3]), count_clipped(scaled_up)) == (0, 4)


def downlinks(power, n_frames=12):
    rng, transmitter = np.random.default_rng(2), DownlinkTransmitter(LAYOUT)
    zone = burst_per_subchannel(24, 7, 6, power)
    frames = (transmitter.frame(MAP, 4, 1, zone, payloads_for(zone, rng)) for _ in range(n_frames))
    return np.array([frame.copy() for frame in frames])


def uplinks(n_frames=12):
    """All of a mobile's power on the six subchannels at the band's edge."""
    rng, transmitter = np.random.default_rng(3), UplinkTransmitter(LAYOUT)
    zone = zone_of(np.where(np.arange(24)[:, None] < 6, np.zeros(6), -1), 6, 4.0)
    for frame in range(n_frames):
        transmitter.schedule(
            PERFECT_CLOCK, frame, advance_samples=0, frequency_hz=0, zone=zone,
            payloads=payloads_for(zone, rng), ranging_code=frame, sounding_slot=frame % 7,
        )  # fmt: skip
    return transmitter.pop(0, n_frames * LAYOUT.profile.frame_samples)


def adjacent_leakage_db(samples):
    """Power beyond the 5 MHz channel's edge on the worse side, against the power within it."""
    hz, density = signal.welch(samples, 5.6e6, "blackmanharris", 2048, return_onesided=False)
    outside = max(density[hz > 2.5e6].sum(), density[hz < -2.5e6].sum())
    return 10 * np.log10(outside / density[np.abs(hz) <= 2.5e6].sum())


def test_adjacent_channel_leakage_is_low_in_both_directions():
    assert adjacent_leakage_db(downlinks(1.0).ravel()) < -48
    assert adjacent_leakage_db(uplinks()) < -42


def test_nominal_power_has_the_stated_level():
    data = downlinks(1.0)[:, 5 * PERIOD : 26 * PERIOD]
    assert 20 * np.log10(rms(np.abs(data))) == pytest.approx(level_dbfs(1.0), abs=0.1)


def test_back_off_leaves_room_for_uneven_and_concentrated_power():
    uneven = np.where(np.arange(24)[:, None] < 2, 10.0, 4 / 22)
    for samples in (downlinks(1.0), downlinks(uneven), uplinks()):
        assert count_clipped(samples.ravel()) == 0


@pytest.mark.parametrize(
    ("map_symbols", "zone", "message"),
    [
        (3, burst_per_subchannel(24, 1, 0), "must be even"),
        (2, burst_per_subchannel(24, 1, 0), "does not fit"),
        (4, burst_per_subchannel(24, 8, 0), "room for"),
        (4, burst_per_subchannel(23, 1, 0), "room for"),
        (4, burst_per_subchannel(24, 1, 0, np.nan), "positive power"),
        (4, burst_per_subchannel(24, 1, 0)._replace(mcs=np.zeros(3, np.int8)), "have a burst"),
    ],
)
def test_a_frame_that_cannot_be_sent_is_refused(map_symbols, zone, message):
    with pytest.raises(ValueError, match=message):
        DownlinkTransmitter(LAYOUT).frame(MAP, map_symbols, 1, zone, [b""] * len(zone.mcs))
