"""Outer-loop link adaptation (OLLA) holds the BLER of first transmissions at its target, whatever
the forecast gets wrong.

The offset rises by a step on an error, and falls by step * target / (1 - target) on a success.
"""

import math

import numpy as np

from ..records import Record, Table, kernel, record
from ..settings import CellSettings

_START_DB = 0.5  # for the receiver's own losses
_FIRST_STEP_DB, _LAST_STEP_DB, _HALVING_BURSTS = 1.0, 0.4, 200
_ROUND_TRIP_FRAMES = 4  # for which those steps are
_LEAK_DB = 0.01  # a frame, when a station is shut out and cannot earn it back
_LEAST_DB, _MOST_DB = -2.5, 24.0  # a sounding does not see a strong, fast station's ICI
# A large offset may be left from trouble that has passed. It falls faster after a run of successes
# four times as long as the target implies, and leaks while no burst tells anything.
_LARGE_DB, _LONG_RUN, _HASTE = 3.0, 4, 10
_SILENT_FRAMES, _SILENT_LEAK_DB = 30, 0.2

OLLA = record(
    offset_db=float,
    success_share=float,  # of a step
    gain=float,
    bursts=int,
    successes_in_a_row=int,
    silent_frames=int,
)


def new_olla(settings: CellSettings) -> Table:
    olla = np.zeros(1, OLLA)
    olla["offset_db"] = _START_DB
    # Errors and successes balance exactly at the target.
    olla["success_share"] = settings.bler_target / (1 - settings.bler_target)
    # Over a long round trip, one fade spoils many bursts before the first is heard of.
    olla["gain"] = math.sqrt(_ROUND_TRIP_FRAMES / settings.round_trip_frames)
    return olla


@kernel
def step_olla(olla: Record, bursts: int, errors: int) -> None:
    """The steps start large, since a station in a crowd has few bursts to learn from."""
    step_db = max(_FIRST_STEP_DB / (1 + olla.bursts / _HALVING_BURSTS), _LAST_STEP_DB)
    steps = errors - (bursts - errors) * olla.success_share
    olla.successes_in_a_row = 0 if errors else olla.successes_in_a_row + bursts
    if olla.successes_in_a_row * olla.success_share > _LONG_RUN and olla.offset_db > _LARGE_DB:
        steps *= _HASTE
    olla.offset_db = min(max(olla.offset_db + olla.gain * step_db * steps, _LEAST_DB), _MOST_DB)
    olla.bursts += bursts
    olla.silent_frames *= bursts == 0


@kernel
def leak_olla(olla: Record, is_shut_out: bool) -> None:
    """Call it once a frame."""
    if is_shut_out and olla.offset_db > _START_DB:
        olla.offset_db -= _LEAK_DB
    olla.silent_frames += 1
    if olla.silent_frames > _SILENT_FRAMES and olla.offset_db > _LARGE_DB:
        olla.offset_db -= _SILENT_LEAK_DB
