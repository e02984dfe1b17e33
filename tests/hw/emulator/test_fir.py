"""The link's kernels against NumPy."""

import numpy as np
import pytest

from plutocell.hw.emulator.fir import STRIDE, add_path, filter_and_turn, interpolator, mix_taps


def draw(n, seed):
    return np.random.default_rng(seed).standard_normal(2 * n, np.float32).view(np.complex64)


@pytest.mark.parametrize(("n_taps", "n"), [(1, STRIDE), (45, 8 * STRIDE)])
def test_the_filter_adds_a_turned_convolution_and_touches_nothing_else(n_taps, n):
    source, taps, turns, before = draw(300, 0), draw(n_taps, 1), draw(n, 2), draw(n + 9, 3)
    out = before.copy()
    filter_and_turn(source, 5, taps, turns, out)
    expected = turns * np.convolve(source[5:], taps[::-1], "valid")[:n]
    assert out[:n] == pytest.approx(before[:n] + expected, abs=1e-4)
    assert np.array_equal(out[n:], before[n:])


@pytest.mark.parametrize("lag", [0.0, 0.5, 7.3, 15.9999])
def test_a_path_is_a_pure_delay_across_the_band(lag):
    taps, tones = np.zeros(40, np.complex64), np.linspace(-0.42, 0.42, 51)
    add_path(taps, interpolator(), lag, np.complex64(0.6 - 0.8j))
    response = np.exp(2j * np.pi * np.outer(tones, np.arange(40) - 11)) @ taps
    assert response == pytest.approx((0.6 - 0.8j) * np.exp(2j * np.pi * tones * lag), abs=8e-3)


@pytest.mark.parametrize("share", [-0.3, 0.5, 1.3])
def test_taps_lie_on_the_line_through_the_knots(share):
    knots, taps = draw(100, 0).reshape(2, 50), np.zeros(50, np.complex64)
    mix_taps(knots, 3, 37, share, 0.6 - 0.8j, taps)
    expected = (0.6 - 0.8j) * (knots[0] + share * (knots[1] - knots[0]))
    assert taps[:37] == pytest.approx(expected[3:40], abs=1e-5)
