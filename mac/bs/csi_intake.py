"""From what the uplink brought, to link adaptation."""

import numpy as np

from ...phy.estimation.comb import ripple_loss_db
from ...phy.jit import Complexes, Floats
from ...phy.scratch import scratch
from ..formats.channel_report import expand_csi
from ..planning.link_adaptation import count_bursts, measure
from ..records import Table, kernel


@kernel
def take_report(
    links: Table, station: int, form: int, levels: bytes, frame: int, bursts: int, errors: int
) -> None:
    """One station's CQI report of the downlink's `frame`, and how its first transmissions fared."""
    levels_db = scratch((2, links[station].csi.n_subchannels), np.float64)
    expand_csi(levels, form, levels_db[0], levels_db[1])
    measure(links, station, levels_db[0], levels_db[1], frame)
    count_bursts(links, station, bursts, errors)


@kernel
def take_sounding(
    links: Table, station: int, sinr_db: Floats, channel: Complexes, frame: int, bursts: int,
    errors: int,
) -> None:  # fmt: skip
    """One station's sounding in `frame`, and how its first transmissions there fared.

    sinr_db: shape (N,). channel: by used subcarrier, shape (18 N,). Empty if it did not sound.
    """
    if len(sinr_db):
        measure(links, station, sinr_db, ripple_loss_db(channel), frame)
    count_bursts(links, station, bursts, errors)
