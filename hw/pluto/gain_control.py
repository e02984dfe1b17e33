"""Slow automatic gain control (AGC), for a radio that is moved during a run.

The chip's own AGC climbs through every silence of a TDD frame. This one holds the peak of the other
end's bursts in a window, and moves seldom, since each move costs a frame or two.
"""

import math
from collections import deque

import numpy as np

from ..frontend import Samples

_PIECE_SAMPLES = 500
"""About one OFDM symbol."""
_STRIDE = 100
_GOAL_DBFS, _HIGHEST_DBFS, _LOWEST_DBFS = -21.0, -12.0, -30.0
_MAX_STEP_DB = 12.0
_ATTACK_S, _DECAY_S = 0.25, 2.0
_LOUD_FRAMES = 3
_HEARD_DB = 6.0
_QUANTISED_DBFS = -65.0
"""Under this, the converter's rounding adds over half a dB to the receiver's noise."""


class GainControl:
    """Lowers the gain after a few loud frames, and raises it after seconds of only weak ones."""

    def __init__(self, frame_s: float, range_db: tuple[float, float]) -> None:
        self._range_db = range_db
        self._attack_frames = round(_ATTACK_S / frame_s)
        self._peaks_dbfs: deque[float] = deque(maxlen=round(_DECAY_S / frame_s))

    def follow(self, gain_db: float, heard: Samples, sent: Samples | None) -> float:
        """The gain to use, given a frame that was `heard` at `gain_db`.

        sent: what the radio sent meanwhile. Its self-leakage is no measure of the link.
        """
        powers = _piece_powers(heard, sent)
        if not powers:
            return gain_db
        floor_dbfs, peak_dbfs = (10 * math.log10(pick(powers) + 1e-12) for pick in (min, max))
        self._peaks_dbfs.append(peak_dbfs)
        step_db = min(max(self._step_db(floor_dbfs), -_MAX_STEP_DB), _MAX_STEP_DB)
        wanted_db = min(max(gain_db + round(step_db), self._range_db[0]), self._range_db[1])
        if wanted_db != gain_db:
            self._peaks_dbfs.clear()
        return wanted_db

    def _step_db(self, floor_dbfs: float) -> float:
        peaks = self._peaks_dbfs
        if len(peaks) >= self._attack_frames and peaks[-1] > _HIGHEST_DBFS:
            loud_dbfs = sorted(list(peaks)[-self._attack_frames :])[-_LOUD_FRAMES]
            return _GOAL_DBFS - loud_dbfs if loud_dbfs > _HIGHEST_DBFS else 0.0
        if len(peaks) < (peaks.maxlen or 0) or (peak_dbfs := max(peaks)) > _LOWEST_DBFS:
            return 0.0
        # Silence says nothing of the next burst, unless the gain is too low to hear it by.
        if peak_dbfs > floor_dbfs + _HEARD_DB or floor_dbfs < _QUANTISED_DBFS:
            return _GOAL_DBFS - peak_dbfs
        return 0.0


def _piece_powers(heard: Samples, sent: Samples | None) -> list[float]:
    """Mean power of each piece of the frame in which, and beside which, the radio sent nothing."""
    n = heard.size // _PIECE_SAMPLES
    iq = heard[: n * _PIECE_SAMPLES].view(np.float32).reshape(n, -1)
    powers: list[float] = (np.vecdot(iq, iq) / _PIECE_SAMPLES).tolist()
    if sent is None:
        return powers
    sending = list(map(any, sent[: n * _PIECE_SAMPLES : _STRIDE].reshape(n, -1).tolist()))
    # The first piece may hold the end of the last frame's echo.
    return [powers[i] for i in range(1, n - 1) if True not in sending[i - 1 : i + 2]]
