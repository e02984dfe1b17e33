"""Carries samples between a frontend and the nodes on it."""

from collections.abc import Collection, Generator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ....configs.schema.events import TimedEvent
from ....hw.emulator.air import Air
from ....hw.emulator.graph import AirGraph
from ....hw.frontend import Capture, Frontend
from ....mac.ms.roaming import RoamingMobile
from ....mac.telemetry import NodeOutput, Report
from ....scheduler.deadline import Decision
from ...watching.scope import ScopeCapture, constellations_in, spectrum_of
from ...watching.timeline import apply_to_air
from ...watching.watcher import Watcher, is_watched
from ..engine import Question
from .nodes import Nodes

Stepped = tuple[Sequence[Report | ScopeCapture], float]
"""A node's reports, and the seconds that it had to spare when it answered."""


class Stepper:
    def __init__(self, frontend: Frontend, nodes: Nodes, watchers: Sequence[Watcher]) -> None:
        self._frontend, self._nodes = frontend, nodes
        self._listeners = [each for each in watchers if is_watched("samples", [each])]
        self.air: Air | None = getattr(frontend, "air", None)
        self._always_measures = nodes.detail.measurements

    def step_cells(
        self, captures: Sequence[Capture], scoped: Collection[str]
    ) -> Generator[Sequence[Question], Sequence[Decision], list[Stepped]]:
        """Step the captures' base stations, which pause together for their allocations."""
        cells = [self._nodes.base_stations[capture.node] for capture in captures]
        spectra, drafts = [], []
        for cell, capture in zip(cells, captures, strict=True):
            spectra.append(self._look(capture, scoped))
            drafts.append(cell.receive(capture.samples) if cell.is_on else [])
        decisions = iter((yield questions) if (questions := [*filter(None, drafts)]) else ())
        stepped = []
        for cell, capture, draft, spectrum in zip(cells, captures, drafts, spectra, strict=True):
            decision = next(decisions) if draft else None
            output = cell.transmit(decision) if cell.is_on else cell.idle(len(capture.samples))
            stepped.append(self._send(capture.node, output, spectrum))
        return stepped

    def step_mobile(self, capture: Capture, scoped: Collection[str]) -> Stepped:
        spectrum, mobile = self._look(capture, scoped), self._nodes.mobiles[capture.node]
        output = mobile.step(*capture[1:])
        return self._send(capture.node, output, spectrum)

    def bands(self) -> dict[str, int]:
        """The band that each of a network's mobiles wants for the next frame."""
        mobiles = self._nodes.mobiles.items()
        return {name: each.band for name, each in mobiles if isinstance(each, RoamingMobile)}

    def tune(self, bands: Mapping[str, int]) -> None:
        """Call between frames."""
        if isinstance(self.air, AirGraph):
            for name, band in bands.items():
                self.air.tune(name, band)

    def _look(self, capture: Capture, scoped: Collection[str]) -> NDArray[np.float32] | None:
        """Show the samples to the watchers. Returns their spectrum, if one wants it."""
        for watcher in self._listeners:
            watcher.samples(capture)
        spectrum = spectrum_of(capture.samples) if capture.node in scoped else None
        self._nodes.detail.measurements = self._always_measures or spectrum is not None
        return spectrum

    def _send(self, node: str, output: NodeOutput, spectrum: NDArray[np.float32] | None) -> Stepped:
        slack_s = self._frontend.transmit(node, output.samples, output.retune_hz)
        if spectrum is None:
            return output.reports, slack_s
        scope = ScopeCapture(node, spectrum, constellations_in(output.reports))
        return [*output.reports, scope], slack_s

    def apply(self, event: TimedEvent, frame: int) -> None:
        """Make the part of a change that concerns this air and these nodes."""
        if self.air is not None:
            apply_to_air(event, self.air)
        if event.station is None:
            return
        if event.direction is not None and event.rate_kbps is not None:
            self._nodes.set_rate(event.station, event.direction, event.flow, event.rate_kbps)
        elif event.action is not None:
            self._nodes.switch(event.station, event.action == "join", frame)
