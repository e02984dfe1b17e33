"""The kernels' FFT and phasors against NumPy's."""

import numpy as np
import pytest

from plutocell.phy.jit import fill_phasors
from plutocell.phy.ofdm.fft import fft, twiddles


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("n", [16, 32, 64, 512, 1024, 2048])
def test_the_transform_is_numpys(n, inverse):
    x = np.random.default_rng(n).standard_normal(4 * n, np.float32).view(np.complex64)
    expected = np.fft.ifft(x[:n], norm="forward") if inverse else np.fft.fft(x[:n])
    out = np.zeros(n + 4, np.complex64)
    fft(x, twiddles(n, inverse), out)
    assert np.abs(out[:n] - expected).max() < 2e-6 * n**0.5 and not out[n:].any()


@pytest.mark.parametrize("n", [8, 48])
def test_other_sizes_are_refused(n):
    with pytest.raises(ValueError, match="power of two"):
        twiddles(n)


@pytest.mark.parametrize("n", [0, 5, 32, 33, 1192])
def test_phasors_are_complex_exponentials(n):
    fill_phasors(0.3, 2.1, out := np.empty(n, np.complex64))
    assert out == pytest.approx(np.exp(1j * (0.3 + 2.1 * np.arange(n))), abs=1e-6)
