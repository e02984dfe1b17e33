"""A self-organising network, which learns from its history which reuse configuration to deploy.

T. R. Omar, "Resource optimization, spectrum allocation and fault tolerance planning in broadband
wireless networks", PhD thesis, Iowa State University, 2014, chapter 4.

The history is kept in an SQLite geo-location database, from which a later run carries on.
"""

from .organiser import Organiser
from .store import Decision, Measurement, Site

__all__ = ["Decision", "Measurement", "Organiser", "Site"]
