import math

import numpy as np
import pytest

from plutocell.phy.coding.bursts import demap_bursts
from plutocell.phy.coding.mapping import error_energy
from plutocell.phy.mcs import MCS_TABLE
from support.coding import plain_map

each_modulation = pytest.mark.parametrize("mcs", [0, 2, 4])


def distances_to_every_point(symbols, bits_per_symbol):
    labels = np.array(list(np.ndindex(*[2] * bits_per_symbol)))
    return labels, abs(symbols.reshape(-1, 1) - plain_map(labels, bits_per_symbol)) ** 2


@each_modulation
def test_soft_bits_equal_a_search_over_the_constellation(mcs):
    rng = np.random.default_rng(mcs)
    symbols = rng.standard_normal((20, 96)).view(complex)
    snr = rng.uniform(0, 50, symbols.shape)
    labels, distance = distances_to_every_point(symbols, MCS_TABLE[mcs].bits_per_symbol)
    gaps = [distance[:, bit == 1].min(1) - distance[:, bit == 0].min(1) for bit in labels.T]
    expected = (snr.ravel() * gaps).T.ravel()
    assert demap_bursts(symbols, snr, [mcs], [20])[0] == pytest.approx(expected, 1e-4, 1e-4)


@each_modulation
def test_error_energy_is_the_distance_to_the_nearest_point(mcs):
    symbols = np.random.default_rng(mcs).standard_normal((5, 96)).view(complex)
    width, axes = MCS_TABLE[mcs].bits_per_symbol, symbols.astype(np.complex64).view(np.float32)
    _, distance = distances_to_every_point(symbols, width)
    assert error_energy(axes.ravel(), width) == pytest.approx(distance.min(1).sum(), 1e-4)


@pytest.mark.parametrize(
    ("mcs", "snr_db", "terms"),
    # Exact for Gray-coded square QAM (Cho and Yoon, 2002): weights of Q(k d / sigma).
    [
        (0, 6, {1: 1}),
        (2, 12, {1: 3 / 4, 3: 2 / 4, 5: -1 / 4}),
        (4, 18, {1: 7 / 12, 3: 6 / 12, 5: -1 / 12, 9: 1 / 12, 13: -1 / 12}),
    ],
)
def test_uncoded_error_rate_in_white_noise_matches_theory(mcs, snr_db, terms):
    rng = np.random.default_rng(7)
    width, snr, n_slots = MCS_TABLE[mcs].bits_per_symbol, 10 ** (snr_db / 10), 1000
    bits = rng.integers(0, 2, n_slots * 48 * width)
    noise = rng.standard_normal((n_slots, 96)).view(complex) * math.sqrt(0.5 / snr)
    received = plain_map(bits, width).reshape(n_slots, 48) + noise
    (soft,) = demap_bursts(received, np.full(noise.shape, snr), [mcs], [n_slots])
    reach = math.sqrt(3 * snr / (2**width - 1))
    expected = sum(w * math.erfc(k * reach / math.sqrt(2)) / 2 for k, w in terms.items())
    assert abs(np.mean((soft < 0) != bits) - expected) < 4 * math.sqrt(expected / bits.size)
