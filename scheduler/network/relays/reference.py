"""The thesis's 4 x 4 grid, rebuilt from its prose, for tests, the study and the benchmark.

The thesis gives the coordinates only in figures. The backup rates and the obstacle are our guesses.
"""

from dataclasses import replace

from .problem import DistanceRates, Problem, RadioModel

RATES = DistanceRates([(1, 10), (2, 5), (3, 2), (4, 1)])
RADIO = RadioModel(unit_m=4000, loss_at_1m_db=34)
_OBSTACLE = [(0.9, 0.9), (2.1, 0.9), (2.1, 1.1), (0.9, 1.1)]
_IN_BAND = replace(RADIO, interference_range=1)
_OPEN = Problem(
    base_station=(1.5, 0),
    sites=[(i % 4, i // 4) for i in range(16)],
    test_points=[(2.5, 0.5), (1.5, 1.5), (2.5, 1.5), (0.5, 2.5), (2.5, 2.5)],
    rate_mbps=[4, 6, 8, 5, 2],
    backup_rate_mbps=[3, 4, 6, 4, 1],
    links=RATES,
)
GRIDS = {
    "open": _OPEN,
    "lake": replace(_OPEN, lakes=[_OBSTACLE]),
    "mountain": replace(_OPEN, mountains=[_OBSTACLE]),
    "full backup rate": replace(_OPEN, backup_rate_mbps=None),
    "no interference": replace(_OPEN, links=RADIO),
    "in-band": replace(_OPEN, links=_IN_BAND),
    "in-band, 1 dB weaker": replace(_OPEN, links=replace(_IN_BAND, loss_at_1m_db=35)),
}


def reference_grid(name: str = "open", *, fault_tolerant: bool = False) -> Problem:
    return replace(GRIDS[name], fault_tolerant=fault_tolerant)
