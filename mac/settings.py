"""What a base station is set to and its mobiles learn, and the timers that follow from it."""

import math
from dataclasses import dataclass
from functools import cached_property

from ..phy.mcs import Fec
from ..phy.numerology import MAX_DOWNLINK_SYMBOLS, FrameLayout

_TIME_OUT_S = 2.5
_PERIODIC_RANGING_S = 1.0
_GRANT_INTERVAL_S = 0.02


@dataclass(frozen=True)
class CellSettings:
    layout: FrameLayout
    carrier_hz: float = 2.45e9
    fec: Fec = "cc"
    map_repetition: int = 1
    lead_frames: int = 1
    grant_delay_frames: int = 1
    fixed_mcs: int | None = None
    bler_target: float = 0.02
    diversity: bool | None = None
    """None leaves it to each station's CSI."""
    has_neighbours: bool = False
    """Then a slot that the policy left idle may protect another cell, and must stay so."""
    harq: bool = False
    harq_retries: int = 3
    arq_retries: int = 16
    admission_share: float = 0.9
    uplink_target_db: int | None = None
    """The SNR at which power control holds each uplink. None leaves mobiles at full power."""

    def provisioned(self) -> "CellSettings":
        """All that a mobile is told beforehand: its own radio's settings, and which preamble to
        look for. The rest is left at defaults, for the maps, the DCD and the UCD to replace."""
        layout = FrameLayout(self.layout.profile, MAX_DOWNLINK_SYMBOLS, self.layout.preamble_index)
        return CellSettings(
            layout, self.carrier_hz, lead_frames=self.lead_frames, arq_retries=self.arq_retries
        )

    @cached_property
    def frame_s(self) -> float:
        return self.layout.profile.frame_s

    @cached_property
    def round_trip_frames(self) -> int:
        return self.lead_frames + self.grant_delay_frames + 2

    @cached_property
    def answer_frames(self) -> int:
        """How long to wait for an answer, which may queue behind other stations' turns."""
        return 2 * self.round_trip_frames + 4

    @cached_property
    def time_out_frames(self) -> int:
        """After this long without a word, each end gives the other up."""
        return max(self.frames(_TIME_OUT_S), 12 * self.round_trip_frames)

    @cached_property
    def ranging_interval_frames(self) -> int:
        return max(self.frames(_PERIODIC_RANGING_S), 2 * self.answer_frames)

    @cached_property
    def grant_interval_frames(self) -> int:
        """Between the unsolicited grants of UGS and ertPS, and between the polls of rtPS."""
        return self.frames(_GRANT_INTERVAL_S)

    @cached_property
    def harq_life_frames(self) -> int:
        """How long after its first try a burst may be sent again; 0 without HARQ."""
        return self.harq * (self.harq_retries + 1) * (self.round_trip_frames + 2)

    @cached_property
    def arq_block_bytes(self) -> int:
        """Small enough for a small burst; large enough that the window covers a round trip."""
        return 32 if self.round_trip_frames * self.layout.profile.n_subchannels <= 150 else 64

    def frames(self, duration_s: float) -> int:
        return math.ceil(duration_s / self.frame_s - 1e-9)
