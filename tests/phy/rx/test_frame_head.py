"""What one call reads from a downlink's preamble and FCH, against the signal that was made."""

import numpy as np
import pytest

from plutocell.phy.numerology import PROFILES, FrameLayout
from plutocell.phy.ofdm.subcarriers import downlink_signs
from plutocell.phy.rx.frame_head import HeadReader
from plutocell.phy.tx.downlink import DownlinkTransmitter
from support.waveform import MAP, MAP_SYMBOLS, burst_per_subchannel, shifted, with_noise

LAYOUT = FrameLayout(PROFILES["5mhz"])
GAP = LAYOUT.profile.rtg_samples


def test_gain_delay_cfo_and_sinr_are_found_beside_a_dc_offset():
    transmitter, zone = DownlinkTransmitter(LAYOUT), burst_per_subchannel(24, 7, 0)
    sent = np.pad(transmitter.frame(MAP, MAP_SYMBOLS, 1, zone, [b""] * 24), (GAP + 3, 0))
    reader, rng, cfo = HeadReader(LAYOUT), np.random.default_rng(1), 2e-5
    for _ in range(16):
        samples = (0.5 * with_noise(shifted(sent, cfo), 20, rng) + 0.1 - 0.2j).astype(np.complex64)
        head = reader.read(samples[GAP:], samples[:GAP], downlink_signs(LAYOUT), (0.0, 1.0, 0.0))
    assert head.fch.to_bytes() == transmitter.last_fch
    assert head.preamble.gain == pytest.approx(0.25, rel=0.02)
    assert head.preamble.delay_samples == pytest.approx(3, abs=0.2)
    assert head.cfo_rad_per_symbol == pytest.approx(2 * np.pi * cfo * 576, abs=0.02)
    assert head.sinr_db == pytest.approx(20, abs=0.7)
    assert np.abs(head.grid[:, 256]).max() < 0.3  # left in, the offset would give 20
