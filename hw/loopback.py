"""Every node in one process, joined by the emulator."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .emulator.air import Air
from .emulator.graph import AirGraph
from .emulator.spec import MAX_CLOCK_PPM
from .frontend import Capture, RadioStatus, Samples
from .pacing import Pacer
from .shared_captures import SharedCaptures

Progress = list[tuple[str, int, float | None]]
"""For each of some nodes: the samples that it has sent, and any retuning that it has asked for."""


class LoopbackFrontend:
    """Each `receive` moves the air on by one frame. The base station's capture comes first."""

    def __init__(self, air: Air, paced: bool = False) -> None:
        self.air = air
        waveform = air.waveform
        frame_s = waveform.frame_samples / waveform.sample_rate_hz
        self._pacer = Pacer(frame_s, waveform.lead_frames) if paced else None
        self._nodes: Sequence[str] = air.nodes
        self._frame, self._frame_samples = 0, waveform.frame_samples
        self._retunes: dict[str, float] = {}
        # Room for captures. The last to be answered is lent first, as it may be in the cache.
        self._most_samples = math.ceil((1 + 1e-6 * MAX_CLOCK_PPM) * waveform.frame_samples) + 1
        self._spare: list[Samples] = []
        self._lent: dict[str, Samples] = {}
        self._ahead: SharedCaptures | None = None

    @property
    def has_fixed_links(self) -> bool:
        """Not in a network: its links move with the mobiles, and only their process knows how."""
        return not isinstance(self.air, AirGraph)

    def receive(self) -> Iterator[Capture]:
        if self._pacer:
            self._pacer.wait()
        ahead = None if self._retunes else self._ahead
        for node, tuning_hz in self._retunes.items():
            self.air.crystal(node).tuning_hz = tuning_hz
        if self._retunes and self._ahead:
            self.air.follow_crystals(self._frame * self._frame_samples)
        self._retunes.clear()
        self._frame += 1
        # One at a time, so that a node finds its samples still in the processor's cache.
        return (self._capture(node, self._frame - 1, ahead) for node in self._nodes)

    def _capture(self, node: str, frame: int, ahead: SharedCaptures | None) -> Capture:
        if ahead and ahead.is_ready(node, frame):
            n_samples = len(self._samples_in(node, frame))
            samples = self.air.digitise(node, ahead.room(node, frame)[:n_samples])
        else:
            room = self._spare.pop() if self._spare else np.empty(self._most_samples, np.complex64)
            self._lent[node] = room
            samples = self.air.listen(node, (frame + 1) * self._frame_samples, room)
        return Capture(node, samples, self.air.crystal(node).tuning_hz)

    def _samples_in(self, node: str, frame: int) -> range:
        before, length = self.air.crystal(node).samples_before, self._frame_samples
        return range(before(frame * length), before((frame + 1) * length))

    def transmit(self, node: str, samples: Samples, retune_hz: float | None = None) -> float:
        self.air.send(node, samples)
        if node in self._lent:
            self._spare.append(self._lent.pop(node))
        if retune_hz is not None:
            self._retunes[node] = retune_hz
        return self._pacer.slack_s() if self._pacer else math.nan

    def share(self, helped: Sequence[str] = ()) -> None:
        """Call before a fork. Each process then `keep`s some nodes, and between frames `follow`s
        the other's `progress`. A frame's captures need nothing that is sent during it.

        helped: mobiles of other processes, for which the base station's may `propagate_ahead`.
        """
        for node in self.air.nodes:
            self.air.sent(node).share()
        if helped and self.has_fixed_links:
            with contextlib.suppress(OSError):  # some sandboxes have no semaphores
                self._ahead = SharedCaptures(helped, self._most_samples)
                self.air.follow_crystals(self._frame * self._frame_samples)

    def propagate_ahead(self, node: str) -> None:
        """Carry the next frame's downlink to a mobile, so that its own process need not."""
        if self._ahead:
            samples = self._samples_in(node, self._frame)
            room = self._ahead.room(node, self._frame)[: len(samples)]
            self.air.propagate(node, samples.start, room)
            self._ahead.publish(node, self._frame)

    def keep(self, nodes: Sequence[str], paces: bool) -> None:
        self._nodes = nodes
        if not paces:
            self._pacer = None

    def progress(self) -> Progress:
        return [(n, self.air.sent(n).written, self._retunes.get(n)) for n in self._nodes]

    def follow(self, progress: Progress) -> None:
        for node, written, retune_hz in progress:
            self.air.sent(node).written = written
            if retune_hz is not None:
                self._retunes[node] = retune_hz

    def status(self) -> RadioStatus:
        status = RadioStatus("loopback", "emulator", details={"paced": self._pacer is not None})
        if self._pacer:
            status.late_frames = self._pacer.late_frames
            status.details["lost_s"] = self._pacer.lost_s
        return status

    def close(self) -> None:
        """There is nothing to release."""
