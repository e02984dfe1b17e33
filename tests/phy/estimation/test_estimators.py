"""The estimation kernels against plain NumPy."""

import numpy as np
import pytest

from plutocell.phy.estimation.comb import CombEstimate, design_comb, read_comb
from plutocell.phy.estimation.equaliser import equalise, wiener_shrink
from plutocell.phy.estimation.noise import NoiseTracker
from plutocell.phy.estimation.pilots import FREQUENCY_BASIS, fit_zone
from plutocell.phy.ofdm.subcarriers import amc_slot_positions, amc_tones
from support.waveform import noise, rms, write_zone, zone_of

TONES = amc_tones(512)


@pytest.mark.parametrize("is_level", [False, True])
@pytest.mark.parametrize("n_columns", [1, 2, 3, 4, 7])
def test_the_pilot_fit_is_weighted_least_squares(n_columns, is_level):
    rng = np.random.default_rng(n_columns)
    grid = 1 + noise(rng, 3 * n_columns * 512, 0.1).reshape(-1, 512)
    power = rng.uniform(0.3, 3, (24, n_columns)).astype(np.float32)
    if is_level:
        power[:] = power[:, :1]
    sender = np.zeros((24, n_columns), np.int64)
    fit, (residue, freedom) = fit_zone(grid, sender, 1, power, TONES, np.full(144, 1e3))

    for s, p in [(0, 0), (11, 4), (23, 5)]:
        tone, times = 1 + 3 * p, 3 * np.arange(n_columns) + p % 3
        amplitude = 4 / 3 * np.sqrt(power[s])
        pilots = grid[times, TONES[18 * s + tone]] / amplitude
        pilots = pilots * np.exp(-1j * (fit.phase_rad[0, times] + fit.slopes_rad[0, 0] * tone))
        curve = np.polyfit(times, pilots, min(3, n_columns - 1), w=amplitude)
        ours = fit.basis[s] @ fit.terms[s] @ FREQUENCY_BASIS[:, tone]
        assert ours == pytest.approx(np.polyval(curve, np.arange(3 * n_columns)), abs=1e-3)
        left = np.sum(np.abs((pilots - np.polyval(curve, times)) * amplitude) ** 2)
        assert residue[6 * s + p] == pytest.approx(left, abs=1e-4)
        assert freedom[6 * s + p] == max(n_columns - 4, 0)
        if n_columns == 1:
            assert fit.variance[s, 0] == pytest.approx(amplitude[0] ** -2)


def fitted_zone():
    """Six columns at uneven power, through a channel with a delay, a CFO and some ripple."""
    rng, power = np.random.default_rng(1), np.ones((24, 6), np.float32)
    power[::2], power[5, 2:] = 0.5, 2
    grid, levels = np.zeros((18, 512), np.complex64), rng.uniform(0.005, 0.02, 144)
    write_zone(grid, zone_of(np.zeros((24, 6)), 0)._replace(power=power), [b""])
    symbol, tone = np.ogrid[:18, :512]
    grid *= np.exp(1j * (0.05 * symbol - 0.03 * tone)) * (1 + 0.2 * np.cos(tone / 9))
    grid += noise(rng, grid.size, 0.01).reshape(grid.shape)
    return (
        grid,
        power,
        levels,
        fit_zone(grid, np.zeros((24, 6), np.int64), 1, power, TONES, levels)[0],
    )


def test_the_pilots_show_the_delay_and_the_cfo():
    assert fitted_zone()[-1].slopes_rad[0] == pytest.approx([-0.03, 0.05], abs=3e-3)


def test_terms_are_shrunk_by_their_wiener_gains():
    _, _, levels, fit = fitted_zone()
    prior = np.random.default_rng(2).uniform(-1e-3, 3e-3, (4, 6))
    variance = (levels.reshape(24, 6).mean(axis=1, keepdims=True) * fit.variance)[..., None]
    excess = np.abs(fit.terms) ** 2 - 15 * variance
    excess[:, 0, 0] += 15 * variance[:, 0, 0]
    kept = np.maximum(np.maximum(prior, 0), excess)
    gains = kept / (kept + variance)
    expected = fit.terms * gains
    history = np.array([[prior, np.ones((4, 6)), np.zeros((4, 6))]])
    mse = wiener_shrink(fit, levels, history, np.zeros(1, np.int64), np.ones(1))
    assert fit.terms == pytest.approx(expected, rel=1e-3, abs=1e-7)
    assert mse[:, :18] == pytest.approx(
        gains.sum(axis=1) * variance[:, 0] @ FREQUENCY_BASIS**2, 1e-3
    )


def test_the_equaliser_divides_by_the_fitted_channel():
    grid, power, levels, fit = fitted_zone()
    symbols, snr = np.empty(144 * 48, np.complex64), np.empty(144 * 48, np.float32)
    rows, mse = np.arange(144).reshape(24, 6), np.full((24, 20), 0.003, np.float32)
    equalise(grid, rows, power, TONES, fit, mse, levels, symbols, snr)
    symbol, tone = amc_slot_positions().T
    for s, c in [(0, 0), (5, 1), (5, 2), (23, 5)]:
        t, own = 3 * c + symbol, slice(48 * rows[s, c], 48 * rows[s, c] + 48)
        channel = (fit.basis[s] @ fit.terms[s] @ FREQUENCY_BASIS)[t, tone] * np.sqrt(power[s, c])
        channel = channel * np.exp(1j * (fit.phase_rad[0, t] + fit.slopes_rad[0, 0] * tone))
        assert symbols[own] == pytest.approx(grid[t, TONES[18 * s + tone]] / channel, 1e-4)
        disturbance = levels[6 * s + tone // 3] + 0.003 * power[s, c]
        assert snr[own] == pytest.approx(np.abs(channel) ** 2 / disturbance, 1e-4)


@pytest.mark.parametrize("spacing", [3, 9])
def test_a_comb_recovers_two_paths_with_their_centre_and_spread(spacing):
    delays, powers = np.array([5.0, 11.0]), np.array([0.7, 0.3])
    channel = np.exp(-2j * np.pi * np.outer(np.arange(512), delays) / 512) @ np.sqrt(powers)
    comb = design_comb(512, tuple(TONES[spacing // 2 :: spacing]), 2.0, 25)
    symbol, estimate = (2 * channel).astype(np.complex64), np.empty(432, np.complex64)
    reading = CombEstimate(*read_comb(comb, symbol, np.full(144, 1e-6), estimate))
    assert rms(np.abs(estimate - channel[TONES])) < 0.03
    assert reading.delay_samples == pytest.approx(delays @ powers, abs=0.2)
    assert reading.spread_samples == pytest.approx(6 * np.sqrt(0.21), abs=0.3)
    assert reading.gain == pytest.approx(1, abs=0.03)


def test_white_noise_gets_one_figure_and_an_interferer_its_own():
    rng, tracker = np.random.default_rng(1), NoiseTracker(512)
    truth = np.where((np.arange(144) >= 30) & (np.arange(144) < 42), 1.0, 0.01)
    for _ in range(20):
        symbol = np.zeros(512, np.complex64)
        symbol[TONES] = noise(rng, 432, 1) * np.sqrt(truth.repeat(3))
        tracker.update_from_empty(symbol, np.arange(432))
    errors_db = 10 * np.log10(tracker.power / truth)
    assert rms(errors_db[50:]) < 0.2
    assert np.abs(errors_db).max() < 2


def test_a_lone_triplet_forgets_an_interferer_that_has_gone():
    """Its neighbours are steady, so a test that pools them cannot see it."""
    tracker, symbol = NoiseTracker(512), np.ones(512, np.complex64)
    for amplitude in (10, 10, 10, 10, 10, 1):
        symbol[TONES[90:93]] = amplitude
        tracker.update_from_empty(symbol, np.arange(432))
    assert tracker.power == pytest.approx(1, rel=0.01)
