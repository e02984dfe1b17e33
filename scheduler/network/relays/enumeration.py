"""Try sets of sites in order of size. In-band, among few sites, this beats the one big program."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from .capacity import Links
from .geometry import Mask
from .problem import BASE_STATION
from .program import remaining_s
from .topologies import route

Sites = tuple[int, ...]
_BATCH = 512  # sets whose capacity tables are held at once
_SLACK_MBPS = 1e-6  # the screen must never be stricter than the solver


class _ActiveSets:
    """The sets seen so far that might carry one demand, as bit masks. Each is solved at need."""

    def __init__(self, links: Links, demand: Sequence[float], deadline: float) -> None:
        self._links, self._demand, self._deadline = links, demand, deadline
        self._sets: list[Sites] = []
        self._masks = np.empty(0, np.int64)
        self._works: dict[int, bool] = {}

    def add(self, sets: list[Sites], active: Mask, masks: list[int]) -> None:
        keep = np.flatnonzero(self._screen(active))
        self._sets += [sets[i] for i in keep]
        self._masks = np.append(self._masks, np.array(masks)[keep])

    def within(self, mask: int) -> list[int]:
        return list(np.flatnonzero(self._masks & ~mask == 0))

    def any_works(self, indices: list[int]) -> bool:
        for i in indices:
            if i not in self._works:
                topology = route(self._links, self._sets[i], self._demand, self._deadline)
                self._works[i] = topology is not None
            if self._works[i]:
                return True
        return False

    def _screen(self, active: Mask) -> Mask:
        """Necessary: each test point has a server that is fed enough, and so is the whole set."""
        n, demand = self._links.n_sites, np.array(self._demand, dtype=float)
        capacity = self._links.among(active)
        feed = np.full(capacity.shape[:2], np.inf)
        for _ in range(3):  # a relay passes on no more than it is fed
            feed[:, :n] = np.minimum(capacity[..., :n], feed[..., None]).sum(axis=1)
        serves = np.minimum(capacity[..., n:], feed[..., None]) >= demand - _SLACK_MBPS
        relayed = ~serves[:, BASE_STATION] @ demand
        enough = capacity[:, BASE_STATION, :n].sum(axis=1) >= relayed - _SLACK_MBPS
        return np.asarray(serves.any(axis=1).all(axis=1) & enough)


class Enumeration:
    """Call `plans` with sizes 0, 1, 2, ... in turn. There may be up to 62 usable sites."""

    def __init__(self, links: Links, deadline: float) -> None:
        self._links, self._deadline = links, deadline
        self._bit = {site: 1 << i for i, site in enumerate(links.usable)}
        self._main = _ActiveSets(links, links.problem.demand_mbps(None), deadline)
        self._backup = _ActiveSets(links, links.problem.demand_mbps(0), deadline)

    def plans(self, size: int) -> Iterator[Sites]:
        """Every valid set of this many sites."""
        sets = list(combinations(self._links.usable, size))
        masks = [sum(self._bit[site] for site in sites) for sites in sets]
        tolerant = self._links.problem.fault_tolerant
        for start in range(0, len(sets), _BATCH):
            remaining_s(self._deadline)
            batch = sets[start : start + _BATCH]
            active = np.zeros((len(batch), self._links.n_sites), dtype=bool)
            np.put_along_axis(active, np.array(batch, dtype=int), True, axis=1)
            for known in (self._main, self._backup) if tolerant else (self._main,):
                known.add(batch, active, masks[start : start + _BATCH])
        for sites, mask in zip(sets, masks, strict=True):
            remaining_s(self._deadline)
            needs = [(self._main, self._main.within(mask))]
            if tolerant and needs[0][1]:
                needs += [(self._backup, self._backup.within(mask ^ self._bit[k])) for k in sites]
            if all(found for _, found in needs) and all(s.any_works(found) for s, found in needs):
                yield sites
