"""Tracking of frame timing, sampling frequency offset (SFO) and carrier frequency offset (CFO)."""

import math

from ..estimation.comb import CombEstimate
from ..numerology import Profile
from ..ofdm.modem import Placement

_SFO_PRIOR_STD = 30e-6  # how far the SFO may be from what the CFO implies
_SFO_WALK_STD = 2e-8  # per frame
_CFO_WALK_STD = 1e-3  # subcarriers per frame
_CFO_MEASUREMENT_STD = 3e-3  # subcarriers: what fading and phase noise add to a frame's measurement
_INNOVATION_GATE = 25  # a squared innovation this many variances out is a real jump


class SyncTracker:
    """Two Kalman filters, updated once a frame: one on timing and SFO, and one on CFO.

    Timing has the state (start, period) in samples, with start' = start + period, and is measured
    by the preamble's mean delay. CFO is a random walk, measured by the PUSC pilots' phase.

    One crystal drives a radio's carrier and its samples, so the CFO gives the first guess at the
    SFO. The preambles' timing then takes over: at once on a flat channel, and slowly where fading
    moves the centre of the delay profile.
    """

    def __init__(
        self,
        profile: Profile,
        start_sample: float,
        cfo_cycles_per_sample: float,
        clock_ratio: float,
    ) -> None:
        self._profile, self._cycles_per_radian = profile, 1 / math.tau / profile.symbol_samples
        self.start_sample = start_sample
        """Of the current frame, in the stream."""
        self.cfo_cycles_per_sample = cfo_cycles_per_sample
        self._period_samples = profile.frame_samples * clock_ratio
        self._start_variance = float(profile.prefix_samples**2)
        self._period_variance = (_SFO_PRIOR_STD * profile.frame_samples) ** 2
        self._covariance = 0.0
        self._cfo_variance = 1.0  # in subcarriers squared
        self._delay_variance: float | None = None

    @property
    def clock_ratio(self) -> float:
        """Our samples per sample of the base station: 1 + SFO."""
        return self._period_samples / self._profile.frame_samples

    def placement(self, origin: int) -> Placement:
        """Of the current frame, in samples that begin at `origin` of the stream."""
        return self.start_sample - origin, self.clock_ratio, self.cfo_cycles_per_sample

    def jump(self, preamble: CombEstimate, cfo_rad_per_symbol: float) -> None:
        """Take a residual timing offset and CFO whole, as at acquisition."""
        limit = self._profile.prefix_samples
        self.start_sample += min(max(preamble.delay_samples, -limit), limit)
        self.cfo_cycles_per_sample += cfo_rad_per_symbol * self._cycles_per_radian

    def correct(self, preamble: CombEstimate, cfo_rad_per_symbol: float) -> None:
        """Measurement update, from the current frame's residual timing offset and CFO."""
        noise = 1 / max(preamble.snr, 0.1)
        spread = preamble.spread_samples**2
        if self._delay_variance is not None:
            spread += 0.9 * (self._delay_variance - spread)
        self._delay_variance = spread
        # Fading errors last for many frames, so they weigh more than their variance.
        variance = 0.02 + 4 * spread + noise * (self._profile.fft_size / 512) ** 2
        self._correct_timing(preamble.delay_samples, variance)
        cfo_cycles_per_sample = cfo_rad_per_symbol * self._cycles_per_radian
        self._correct_cfo(cfo_cycles_per_sample, _CFO_MEASUREMENT_STD**2 + 1e-4 * noise)

    def next_frame(self) -> None:
        """Time update: predict the next frame, and add the process noise."""
        self.start_sample += self._period_samples
        process_noise = 0.001 * (1 + (self._delay_variance or 0.0))
        self._start_variance += 2 * self._covariance + self._period_variance + process_noise
        self._covariance += self._period_variance
        self._period_variance += (_SFO_WALK_STD * self._period_samples) ** 2
        self._cfo_variance += _CFO_WALK_STD**2

    def _correct_timing(self, innovation: float, variance: float) -> None:
        if innovation**2 > _INNOVATION_GATE * (self._start_variance + variance):
            self._start_variance += innovation**2
            self._period_variance += min((innovation / 10) ** 2, 0.1)
        innovation_variance = self._start_variance + variance
        self.start_sample += innovation * self._start_variance / innovation_variance
        self._period_samples += innovation * self._covariance / innovation_variance
        self._period_variance -= self._covariance**2 / innovation_variance
        self._start_variance *= variance / innovation_variance
        self._covariance *= variance / innovation_variance

    def _correct_cfo(self, innovation: float, variance: float) -> None:
        squared = (innovation * self._profile.fft_size) ** 2
        if squared > _INNOVATION_GATE * (self._cfo_variance + variance):
            self._cfo_variance += variance
        kalman_gain = self._cfo_variance / (self._cfo_variance + variance)
        self.cfo_cycles_per_sample += kalman_gain * innovation
        self._cfo_variance *= 1 - kalman_gain
