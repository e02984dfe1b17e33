"""What all studies share: claims, statistics, seeded trials, and saving data and figures."""

from ...experiments.statistics import Estimate, estimate, exceeds
from ...experiments.tables import write_csv
from .claims import Claim, judge
from .trials import run_trials, trial_rng

__all__ = [
    "Claim",
    "Estimate",
    "estimate",
    "exceeds",
    "judge",
    "run_trials",
    "trial_rng",
    "write_csv",
]
