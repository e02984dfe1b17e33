"""Fault-tolerant relay placement: the fewest relays that serve every test point.

T. R. Omar, "Resource optimization, spectrum allocation and fault tolerance planning in broadband
wireless networks", PhD thesis, Iowa State University, 2014, chapter 5.
"""

from .planner import plan
from .problem import BASE_STATION, DistanceRates, Plan, Problem, RadioModel, Topology
from .verification import verify

__all__ = [
    "BASE_STATION",
    "DistanceRates",
    "Plan",
    "Problem",
    "RadioModel",
    "Topology",
    "plan",
    "verify",
]
