"""What the frame loop asks of an engine: the waveform's cell, or the system-level model."""

from collections.abc import Generator, Sequence
from typing import Any, Literal, Protocol

from ...configs.schema.events import TimedEvent
from ...hw.frontend import RadioStatus
from ...mac.telemetry import Event, FlowKey, FrameReport, LinkReport, ReceiverTotals, SenderTotals
from ...scheduler.deadline import Decision, LateAnswers
from ...scheduler.interface import DirectionName, Floats, Snapshot

Summary = dict[str, Any]
Outcome = Literal["complete", "interrupted", "failed"]
Totals = tuple[dict[FlowKey, SenderTotals], dict[FlowKey, ReceiverTotals]]

Question = Sequence[Snapshot]
"""One cell's frame: its downlink, then its uplink unless that is left out."""
Steps = Generator[Sequence[Question], Sequence[Decision], None]
"""Work that pauses with the questions of the cells that have any, and is sent a decision each."""


class Engine(Protocol):
    @property
    def frame(self) -> int:
        """The next frame to be built."""

    @property
    def has_air(self) -> bool:
        """Whether events can change SNR and interferers."""

    def start(self) -> None:
        """Called before all else. What it raises ends the run with a summary."""

    def apply(self, event: TimedEvent) -> None:
        """Make a change before the next frame. A change of policy is the loop's to make."""

    def step(self) -> Steps:
        """Run a frame, or as many as a radio has brought."""

    def settle(self) -> None:
        """Hand on what is still to come of the last frame."""

    def totals(self) -> Totals: ...

    def delivered_bytes(self, direction: DirectionName) -> Floats:
        """So far, for each of the scenario's stations. Cheap enough to ask in every frame."""

    def status(self) -> RadioStatus: ...

    def host(self) -> dict[str, Any]:
        """How it uses the host, for the summary."""

    def finish(self, late: Sequence[LateAnswers]) -> dict[str, Any]:
        """Take each cell's last late answers. Returns what belongs in the summary's `extra`."""


class Records(Protocol):
    """What a run needs of its recorder."""

    @property
    def checkpoint_due(self) -> bool: ...

    def start(self) -> None: ...

    def frame(self, report: FrameReport, slack_us: float, radio: RadioStatus) -> None: ...

    def resolve(self, late: LateAnswers) -> None: ...

    def link(self, report: LinkReport) -> None: ...

    def event(self, event: Event) -> None: ...

    def checkpoint(
        self,
        senders: dict[FlowKey, SenderTotals],
        receivers: dict[FlowKey, ReceiverTotals],
        radio: RadioStatus,
        scheduler_info: dict[str, Any],
        extra: dict[str, Any] | None = None,
    ) -> None: ...

    def close(
        self, outcome: Outcome, wall_s: float | None = None, error: str | None = None
    ) -> Summary: ...
