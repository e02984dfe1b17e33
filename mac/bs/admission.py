"""Admission control: a flow with a guarantee is let in only while the guarantees fit the frame."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...phy.mcs import BURST_MCS, MCS_TABLE
from ..flows import BEST_EFFORT, ServiceFlow
from ..formats.maps import CONTROL_COLUMNS
from ..formats.pdu import BURST_OVERHEAD_BYTES
from ..planning.planner import Planner
from ..telemetry import DIRECTIONS

_TYPICAL_MAP_SYMBOLS = 6
_BYTES_PER_SLOT = np.array([mcs.bytes_per_slot / mcs.repetition for mcs in BURST_MCS])


def reserved_share(
    planner: Planner, admitted: Iterable[tuple[int, ServiceFlow]], station: int, flow: ServiceFlow
) -> float:
    """The share of its direction's slots that guarantees would take with a station's `flow` added.

    admitted: the cell's flows, each with its station's id.
    Best effort reserves nothing, so it gives 0: its minimum rate is only a wish to the policy.
    """
    if not guarantee_bps(flow):
        return 0.0
    rates_bps: defaultdict[int, float] = defaultdict(float)
    for owner, each in (*admitted, (station, flow)):
        if each.direction == flow.direction and guarantee_bps(each):
            rates_bps[owner] += each.min_rate_bps
    cell, direction = planner.settings, DIRECTIONS.index(flow.direction)
    layout, sinr_db = cell.layout, planner.directions[direction].sinr_db[list(rates_bps)]
    columns = (
        layout.downlink_columns(_TYPICAL_MAP_SYMBOLS),
        layout.uplink_columns - CONTROL_COLUMNS,
    )
    mcs = np.maximum(
        np.searchsorted(planner.threshold_db[: len(MCS_TABLE)], sinr_db, "right") - 1, 0
    )
    if cell.fixed_mcs is not None:
        mcs[:] = cell.fixed_mcs
    frame_bytes = np.array([*rates_bps.values()]) / 8 * cell.frame_s + BURST_OVERHEAD_BYTES
    slots = float(np.sum(frame_bytes / _BYTES_PER_SLOT[mcs].mean(axis=1)))
    return slots / (max(columns[direction], 1) * layout.profile.n_subchannels)


def guarantee_bps(flow: ServiceFlow) -> float:
    return 0.0 if flow.service_class == BEST_EFFORT else flow.min_rate_bps


def refusal(share: float, flow: ServiceFlow) -> str:
    """The detail of a `flow-refused` event."""
    return f"guarantees would take {share:.0%} of the {flow.direction}"
