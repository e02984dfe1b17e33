"""A base station's automatic gain control (AGC), from the converter's output alone.

It attacks at once and decays slowly, in steps between frames, so no uplink sees its gain change.
"""

import math

import numpy as np

from ..frontend import Samples

_BLOCK_SAMPLES = 512  # about a symbol
_LOUD_DBFS, _AIM_DBFS, _QUIET_DBFS = -12.0, -17.0, -22.0
_HOLD_FRAMES = 10


class GainControl:
    def __init__(self) -> None:
        self.gain_db = 0.0
        """Never above 0, the gain that suits the noise alone."""
        self._held_dbfs, self._held_frames = -math.inf, 0

    def follow(self, frame: Samples) -> None:
        """Set the next frame's gain from the loudest stretch of this one."""
        blocks = frame[: len(frame) // _BLOCK_SAMPLES * _BLOCK_SAMPLES].view(np.float32)
        blocks = blocks.reshape(-1, 2 * _BLOCK_SAMPLES)
        energy = np.vecdot(blocks, blocks).max(initial=1e-12)
        self._held_dbfs = max(self._held_dbfs, 10 * math.log10(energy / _BLOCK_SAMPLES))
        self._held_frames += 1
        if self._held_dbfs <= _LOUD_DBFS and self._held_frames < _HOLD_FRAMES:
            return
        if not _QUIET_DBFS <= self._held_dbfs <= _LOUD_DBFS:
            self.gain_db = min(self.gain_db + _AIM_DBFS - self._held_dbfs, 0.0)
        self._held_dbfs, self._held_frames = -math.inf, 0
