"""How awkward a set of stand-in Plutos is to be."""

import math
import re
from dataclasses import dataclass

from .inherited import STATES

TDD_FIRMWARE = 39


@dataclass(frozen=True)
class Quirks:
    firmware: str = "v0.39"
    left_in: tuple[str, ...] = ()
    """Keys of `inherited.STATES`. With none, the radios have just booted."""
    usb_bytes_per_s: float = 25e6
    """Both ways together."""
    usb_latency: bool = True
    """A clock that waits leaves it out, since wall time then means nothing."""
    exclusive: bool = False
    """Serve one context at a time, as a claimed `usb:` interface does."""
    leakage_snr_db: float = 35.0
    """How far over its noise a radio hears itself, at a transmit gain of -30 dB."""
    lo_leakage_dbfs: float = -60.0
    """The transmit oscillator's, against a full-scale tone: 47 dB under the cell's signal."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"v0\.\d\d", self.firmware):
            raise ValueError(f"the firmware is {self.firmware!r}; write it like v0.32")
        for state in self.left_in:
            if state not in STATES:
                raise ValueError(f"{state!r} is no inherited state; use {', '.join(STATES)}")
        if "tdd" in self.left_in and self.firmware_minor < TDD_FIRMWARE:
            raise ValueError(f"firmware {self.firmware} has no TDD engine; it came with v0.39")
        if not -math.inf <= self.leakage_snr_db <= 120:
            raise ValueError(f"the self-leakage is {self.leakage_snr_db:g} dB; the most is 120")
        if not -math.inf <= self.lo_leakage_dbfs <= 0:
            raise ValueError(f"the LO leakage is {self.lo_leakage_dbfs:g} dBFS; the most is 0")

    @property
    def firmware_minor(self) -> int:
        return int(self.firmware.removeprefix("v0."))
