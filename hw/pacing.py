"""Holds an emulated frame clock to the wall clock."""

import math
import time

_MOST_TO_CATCH_UP_S = 0.1


class Pacer:
    """Frame k has been heard k frame times after frame 0, and is answered `lead_frames` later.

    After a short stall the frames run back to back until they are on time again. After a long one
    the clock is set back instead, since a burst of frames would inflate rates seen from outside.
    """

    def __init__(self, frame_s: float, lead_frames: int) -> None:
        self._frame_s, self._lead_frames = frame_s, lead_frames
        self._due_s: float | None = None
        self._late = False
        self.late_frames = 0
        self.lost_s = 0.0
        """Wall time by which the clock was set back."""

    def wait(self) -> None:
        """Sleep until the next frame is due."""
        now_s = time.monotonic()
        self._due_s = now_s if self._due_s is None else self._due_s + self._frame_s
        self._late = False
        behind_s = now_s - self._due_s
        if behind_s < 0:
            time.sleep(-behind_s)
        elif behind_s > max(_MOST_TO_CATCH_UP_S, self._lead_frames * self._frame_s):
            self.lost_s += behind_s
            self._due_s = now_s

    def slack_s(self) -> float:
        """The time left to answer this frame. Once that is negative, the frame counts as late."""
        if self._due_s is None:
            return math.nan
        slack_s = self._due_s + self._lead_frames * self._frame_s - time.monotonic()
        if slack_s < 0 and not self._late:
            self._late = True
            self.late_frames += 1
        return slack_s
