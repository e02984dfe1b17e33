"""The zone's estimator against a receiver that is told the channel and the noise."""

import numpy as np
import pytest

from plutocell.hw.emulator.fading import Fading
from plutocell.hw.emulator.spec import ChannelSpec
from plutocell.phy.coding.burst_interleaver import TABLES, places
from plutocell.phy.coding.bursts import encode_bursts
from plutocell.phy.estimation.noise import NoiseTracker
from plutocell.phy.numerology import PROFILES
from plutocell.phy.ofdm.subcarriers import amc_slot_positions, amc_tones
from plutocell.phy.rx.data_zone import ZoneReceiver
from support.waveform import noise, payloads_for, write_zone, zone_of

PROFILE = PROFILES["5mhz"]
TONES = amc_tones(512)
WHOLE = zone_of(np.zeros((24, 6)), 0)


def by_slot(values):
    """From (18 symbols, 432 subcarriers) to the order of a burst that fills the zone."""
    symbol, tone = amc_slot_positions().T
    return values.reshape(6, 3, 24, 18).transpose(2, 0, 1, 3)[:, :, symbol, tone].reshape(-1, 48)


def send(rng, channel, noise_power, payloads):
    grid = np.zeros((18, 512), np.complex64)
    write_zone(grid, WHOLE, payloads)
    grid[:, TONES] *= channel
    grid[:, TONES] += noise(rng, 18 * 432, 1).reshape(18, 432) * np.sqrt(noise_power)
    return grid


def estimation_loss_db(spec, n_frames=12):
    """How much estimation adds to the noise, each symbol weighted as the decoder weighs it."""
    rng, fading = np.random.default_rng(1), Fading("m", spec, 1, 2.45e9)
    receiver, losses = ZoneReceiver(PROFILE, "cc", NoiseTracker(512)), []
    for frame in range(n_frames):
        times_s = 0.005 * frame + np.arange(18) * 576 / 5.6e6
        channel = [fading.frequency_response(t, PROFILE.subcarrier_offsets_hz) for t in times_s]
        payloads = payloads_for(WHOLE, rng)
        grid = send(rng, np.array(channel), 10 ** (-spec.snr_db / 10), payloads)
        ours = receiver.receive(grid, WHOLE, [0], [0], None).constellation[0].reshape(-1, 48)
        sent = encode_bursts(payloads, [0], [144], interleaved=True)
        received = by_slot(grid[:, TONES])
        ideal = np.abs(received - by_slot(np.array(channel)) * sent) ** 2
        losses.append(np.mean(np.abs(received - received / ours * sent) ** 2) / ideal.mean())
    return 10 * np.log10(np.mean(losses[2:]))


@pytest.mark.parametrize("snr_db", [5, 30])
@pytest.mark.parametrize(
    ("model", "speed_kmh", "limit_db"), [("awgn", 0, 0.2), ("ped-b", 3, 0.5), ("veh-a", 60, 1.0)]
)
def test_channel_estimation_is_near_ideal(model, speed_kmh, limit_db, snr_db):
    assert 0 < estimation_loss_db(ChannelSpec(model, snr_db, speed_kmh)) < limit_db


def test_soft_bits_are_as_strong_as_theory_says_inside_and_outside_an_interferer():
    rng, receiver = np.random.default_rng(2), ZoneReceiver(PROFILE, "cc", NoiseTracker(512))
    noise_power = np.where((np.arange(432) >= 99) & (np.arange(432) < 135), 0.3, 0.01)
    for _ in range(15):
        grid = send(rng, 1.0, noise_power, payloads_for(WHOLE, rng))
        (burst,) = receiver.receive(grid, WHOLE, [0], [0], None).bursts
    size = (
        np.abs(burst.soft)
        .reshape(-1, 2)
        .mean(axis=1)[np.argsort(places(TABLES, 144))]
        .reshape(-1, 48)
    )
    level = by_slot(np.tile(noise_power, (18, 1)))
    for power in (0.3, 0.01):
        assert np.median(size[level == power]) == pytest.approx(2 / power, rel=0.25)


def test_two_tries_that_fail_alone_decode_together():
    rng, receiver = np.random.default_rng(3), ZoneReceiver(PROFILE, "cc", NoiseTracker(512))
    payloads, soft, good = payloads_for(WHOLE, rng), None, []
    for _ in range(3):
        grid = send(rng, 1.0, 0.7, payloads)
        ((payload, soft),) = receiver.receive(grid, WHOLE, [0], [0], [soft]).bursts
        good.append(payload == payloads[0])
    assert (good[0], good[2]) == (False, True)


@pytest.mark.parametrize("wanted", [[1], [-1], [0, 0]])
def test_bursts_that_the_zone_lacks_cannot_be_wanted(wanted):
    receiver = ZoneReceiver(PROFILE, "cc", NoiseTracker(512))
    with pytest.raises(ValueError, match="wanted bursts"):
        receiver.receive(np.zeros((18, 512), np.complex64), WHOLE, [0], wanted, None)
