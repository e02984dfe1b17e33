"""From what the uplink brought, to link adaptation."""

from ...phy.estimation.comb import ripple_loss_db
from ...phy.jit import Complexes, Floats, Ints
from ..planning.link_adaptation import count_bursts, measure
from ..planning.records import Table, kernel


@kernel
def take_reports(links: Table, counts: Ints, levels_db: Floats, frame: int) -> None:
    """R CQI reports of the downlink's `frame`.

    counts: each one's station, first transmissions and errors in turn; shape (3 R,).
    levels_db: from `expand_reports`, shape (2, R, N).
    """
    for row in range(levels_db.shape[1]):
        station, bursts, errors = counts[3 * row], counts[3 * row + 1], counts[3 * row + 2]
        measure(links, station, levels_db[0, row], levels_db[1, row], frame)
        count_bursts(links, station, bursts, errors)


@kernel
def take_sounding(
    links: Table, station: int, sinr_db: Floats, channel: Complexes, frame: int, bursts: int,
    errors: int,
) -> None:  # fmt: skip
    """One station's sounding in `frame`, and how its first transmissions there fared.

    sinr_db: shape (N,). channel: by used subcarrier, shape (18 N,).
    """
    measure(links, station, sinr_db, ripple_loss_db(channel), frame)
    count_bursts(links, station, bursts, errors)
