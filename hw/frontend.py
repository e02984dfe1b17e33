"""What a cell needs from its radios, whether they are Plutos, sockets or the emulator."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
"""Baseband IQ, shape (n,). Each of I and Q is at full scale at 1."""

BASE_STATION = "bs"
"""The base station's node name. A mobile's is the name of its station."""


class RadioError(RuntimeError):
    """A radio cannot be used. The message names the cause and the cure."""


@dataclass(frozen=True)
class Waveform:
    """All that a radio needs to know about the signal that it carries."""

    sample_rate_hz: float
    carrier_hz: float
    frame_samples: int
    lead_frames: int
    """The samples that answer those received from time t leave from t + lead_frames frames."""
    tone_density: float
    """Power per sample of white noise that is as dense as a data subcarrier at nominal power."""


class Capture(NamedTuple):
    """The next stretch of one node's received stream."""

    node: str
    samples: Samples
    """Exactly one frame for the base station, about one for a mobile. Valid until `transmit`."""
    tuning_hz: float = 0.0
    """How far above the nominal carrier the radio was tuned, for receiving and sending."""
    discontinuity: bool = False
    """Samples were lost, or the transmit timing moved, since the last capture."""


@dataclass
class RadioStatus:
    """Faults so far, summed over the radios, and what the numbers were measured on."""

    kind: str
    source: str
    """One of `radio`, `stand-in`, `emulator` and `model`."""
    overruns: int = 0
    underruns: int = 0
    late_frames: int = 0
    reconnections: int = 0
    details: dict[str, object] = field(default_factory=dict)
    """Whatever else belongs in the results, as JSON values: identities, gains, overlays."""


class Frontend(Protocol):
    """The radios of the nodes that live in this process.

    The frontend owns tuning, gain and timing: sample t of a node's transmit stream leaves the
    antenna as sample t of its receive stream arrives.
    """

    def receive(self) -> Iterable[Capture]:
        """Wait briefly for samples. Each capture must be answered by one `transmit`, in order."""

    def transmit(self, node: str, samples: Samples, retune_hz: float | None = None) -> float:
        """Send as many samples as were captured, and ask for a new `tuning_hz` if given.

        The samples are the node's: do not change them, or keep them past the call.
        Returns the wall time, in seconds, left before the radio needed them; NaN when unpaced.
        """

    def status(self) -> RadioStatus: ...

    def close(self) -> None:
        """Mute and release the radios. Safe to call twice."""
