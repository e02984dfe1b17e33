"""Cell search: preamble detection, coarse timing, integer and fractional CFO, and preamble index.

The method is differential correlation in frequency. D[k] = Y[k + 3] conj(Y[k]) cancels the channel
and turns the timing offset into a common phase. D / |D| is correlated with the same products of the
preamble series, at each integer CFO. With phases alone, one threshold holds at any level, beside
any interferer, and with part of the band filtered away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..jit import TINY, Complexes, Ints, Singles, kernel, power_of
from ..numerology import FrameLayout
from ..ofdm.subcarriers import PREAMBLE_SPACING, preamble

# The false-alarm probability is exp(-30) per trial. A clean preamble scores 142 at FFT 512.
_THRESHOLD = 30.0
_SHORTLIST, _LOUDEST = 4, 2
_FRACTIONAL_CFOS = np.linspace(-0.75, 0.75, 13)


class Detection(NamedTuple):
    layout: FrameLayout
    start_sample: float
    """Of the preamble, in the block that was searched."""
    cfo_cycles_per_sample: float


class CellSearch:
    """Looks for the preamble of any of `layouts`, which share a profile."""

    def __init__(self, layouts: Sequence[FrameLayout], max_offset_hz: float) -> None:
        profile = layouts[0].profile
        self._layouts, self._fft_size = layouts, profile.fft_size
        self.step = profile.frame_samples // 2 // profile.fft_size * profile.fft_size
        """Samples that one block covers."""
        self.margin = 2 * profile.fft_size
        """Samples that a block needs before and after those."""
        max_shift = min(
            int(max_offset_hz / profile.subcarrier_spacing_hz) + 2, profile.fft_size // 4
        )
        self._integer_cfos = np.arange(-max_shift, max_shift + 1)
        self._series = np.zeros((len(layouts), profile.fft_size), np.float32)
        for row, layout in zip(self._series, layouts, strict=True):
            tones, signs = preamble(layout)
            row[tones - profile.fft_size // 2] = signs
        products = _differential_products(self._series.astype(np.complex64))
        self._references = fft.fft(products).conj() / np.count_nonzero(products[0]) ** 0.5

    def find(self, block: Complexes) -> Detection | None:
        """The first preamble in a block of `step` samples with its margins."""
        n, hop = self._fft_size, self._fft_size // 2
        if not (is_finite := np.isfinite(block)).all():  # as a radio marks a change of gain
            block = np.where(is_finite, block, np.complex64(0))
        windows = sliding_window_view(block[self.margin :], n)[: self.step : hop]
        spectra = fft.fft(windows)
        # Where three cells meet, their preambles fill all three carrier sets, but are the loudest.
        loudest = np.argsort(-np.square(spectra.view(np.float32)).sum(axis=1))[:_LOUDEST]
        shortlist = np.union1d(np.argsort(-_comb_metric(spectra))[:_SHORTLIST], loudest)
        products = _differential_products(spectra[shortlist])
        products *= 1 / (np.abs(products) + np.float32(1e-30))
        correlation = fft.ifft(fft.fft(products)[:, None] * self._references)[
            ..., self._integer_cfos
        ]
        scores = np.abs(correlation) ** 2
        passed = shortlist[scores.max(axis=(1, 2)) > _THRESHOLD]
        if not len(passed):
            return None
        scores[shortlist > passed[0] + 2] = 0
        best = row, index, shift = np.unravel_index(scores.argmax(), scores.shape)
        # The products' common phase gives the timing, but only modulo a third of a symbol.
        delay = -np.angle(correlation[best]) / (2 * np.pi) * n / PREAMBLE_SPACING
        bodies = self.margin + shortlist[row] * hop + delay + np.arange(-2, 3) * n / 3
        integer_cfo = int(self._integer_cfos[shift])
        body, cfo_subcarriers = self._refine(block, bodies.round().astype(int), index, integer_cfo)
        return Detection(self._layouts[index], body - n / 8, cfo_subcarriers / n)

    def _refine(
        self, block: Complexes, bodies: Ints, index: np.intp, integer_cfo: int
    ) -> tuple[float, float]:
        """The start of the FFT window, among the candidates `bodies`, and the CFO in subcarriers.

        A grid search of the differential correlation over timing and fractional CFO, with parabolic
        interpolation of the peak.
        """
        n = self._fft_size
        # Only the true start has the preamble fill a window at each end of the prefix.
        starts = bodies[:, None] - [n // 8, 0]
        windows = (block - block.mean())[starts[..., None] + np.arange(n)]
        derotation = np.exp(
            -2j * np.pi * np.outer(integer_cfo + _FRACTIONAL_CFOS, np.arange(n) / n)
        )
        spectra = fft.fft(windows[:, :, None] * derotation.astype(np.complex64))
        # One weight per subcarrier for all candidates, which mutes interferers and favours none.
        level = (np.abs(spectra) ** 2).mean(axis=(0, 1, 2))
        level = np.convolve(np.pad(level, 4, "wrap"), np.ones(9), "valid") + TINY
        products = _differential_products(spectra * self._series[index])
        scores = np.abs((products / level).sum(axis=-1)).sum(axis=1)
        body, peak = np.unravel_index(
            scores[:, 1:-1].argmax(), (len(bodies), len(_FRACTIONAL_CFOS) - 2)
        )
        below, top, above = scores[body, peak : peak + 3]
        vertex = np.clip((above - below) / (2 * (2 * top - below - above) + TINY), -1, 1)
        fraction = _FRACTIONAL_CFOS[peak + 1] + vertex * (_FRACTIONAL_CFOS[1] - _FRACTIONAL_CFOS[0])
        return float(bodies[body]), float(integer_cfo + fraction)


def _differential_products(spectra: Complexes) -> Complexes:
    """Y[k + 3] conj(Y[k]) along the last axis."""
    return np.asarray(np.roll(spectra, -PREAMBLE_SPACING, axis=-1) * spectra.conj())


@kernel
def _comb_metric(spectra: Complexes) -> Singles:
    """How unevenly power falls on the three carrier sets, of which a preamble fills one.

    spectra: shape (windows, FFT size). Each triplet is normalised, so that no interferer dominates.
    """
    metric = np.empty(len(spectra), np.float32)
    half = spectra.shape[1] // 2
    for i in range(len(spectra)):
        first = second = third = np.float32(0)
        # The upper half holds the negative frequencies, so count triples outward from DC.
        for side in (spectra[i, : half - half % 3], spectra[i, half + half % 3 :]):
            for k in range(len(side) // 3):
                a, b, c = (
                    power_of(side[3 * k]),
                    power_of(side[3 * k + 1]),
                    power_of(side[3 * k + 2]),
                )
                scale = np.float32(1) / (a + b + c + np.float32(TINY))
                first, second, third = first + a * scale, second + b * scale, third + c * scale
        metric[i] = (first - second) ** 2 + (second - third) ** 2 + (third - first) ** 2
    return metric
