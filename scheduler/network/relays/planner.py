"""The search for the fewest relays."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, get_args

from .capacity import Links
from .diagnosis import diagnose, out_of_reach, servers_of
from .enumeration import Enumeration, Sites
from .problem import BASE_STATION, Plan, Problem, Topology
from .program import Program, StoppedError, add_scenario
from .repair import NoTopologyError, build, prune
from .topologies import smallest_topology

Objective = Literal["relays", "full"]

_PROOF_SHARE = 0.6  # of the time limit; the rest is kept for finding any valid plan
_ENUMERATED_SITES = 30
_ENUMERATED_RELAYS = 8
_ENUMERATED_SETS = 30_000  # of one size


def plan(problem: Problem, *, objective: Objective = "relays", time_limit_s: float = 60.0) -> Plan:
    """Install the fewest relays, and give each scenario as few active ones as it needs.

    objective: "full" also picks, among plans of that size, the one whose topologies are smallest
        in sum, as the thesis does. It is slower.
    """
    if objective not in get_args(Objective):
        raise ValueError(
            f"objective is {objective!r}; choose from {', '.join(get_args(Objective))}"
        )
    if not time_limit_s > 0:
        raise ValueError(f"time_limit_s is {time_limit_s}; it must be positive")
    start = time.monotonic()
    links = Links(problem)
    verdict = out_of_reach(links)
    if verdict is not None:
        return verdict
    search = Search(links, start + _PROOF_SHARE * time_limit_s)
    try:
        best = search.fewest(enumerate_first=links.in_band)
    except StoppedError as stop:
        return search.any_plan(str(stop), start + time_limit_s)
    search.deadline = start + time_limit_s
    if best is None:
        return diagnose(links, search.scenarios, search.deadline)
    return search.smallest_topologies(best) if objective == "full" and best.backups else best


class Search:
    """Solves for the main scenario, and adds each failure only once a candidate falls to it."""

    def __init__(self, links: Links, deadline: float) -> None:
        self.links, self.problem, self.deadline = links, links.problem, deadline
        self.scenarios: list[int | None] = [None]
        self._lower_bound = 0
        self._candidate: Sites = ()

    def fewest(self, *, enumerate_first: bool) -> Plan | None:
        """The proven optimum, or None if there is no plan."""
        found = self._enumerate() if enumerate_first else None
        while True:
            if found is None:
                found = self._solve(self.scenarios)
            if found is None:
                return None
            topologies = self._topologies(found)
            broken = [failed for failed, topology in topologies.items() if topology is None]
            if not broken:
                return self._plan("optimal", "", topologies)
            if set(broken) <= set(self.scenarios):
                raise StoppedError("a demand lies within the solver's tolerance of a capacity")
            self.scenarios += [failed for failed in broken if failed not in self.scenarios]
            found = None

    def any_plan(self, why: str, deadline: float) -> Plan:
        """Make the last candidate valid, and as small as there is time for."""
        try:
            topologies = prune(self.links, build(self.links, self._candidate, deadline), deadline)
        except NoTopologyError as error:
            return diagnose(self.links, [error.failed], deadline)
        except StoppedError:
            return Plan("timeout", f"{why} before a plan was found", lower_bound=self._lower_bound)
        reason = f"{why} before a proof; no plan has fewer than {self._lower_bound} relays"
        found = self._plan("feasible", reason, topologies)
        proven = len(found.relays) == self._lower_bound
        return replace(found, status="optimal", reason="") if proven else found

    def smallest_topologies(self, best: Plan) -> Plan:
        """The thesis's objective. Its weight on a relay outweighs all else, so the count stays."""
        try:
            found = self._solve([None, *self.links.usable], count_active=True)
            topologies = {} if found is None else self._topologies(found)
            if topologies and all(topologies.values()):
                return self._plan("optimal", "", topologies)
        except StoppedError:
            pass
        reason = "the relay count is proven least, but the topologies are not proven smallest"
        return replace(best, status="feasible", reason=reason)

    def _enumerate(self) -> Sites | None:
        n = len(self.links.usable)
        if n > _ENUMERATED_SITES:
            return None
        enumeration = Enumeration(self.links, self.deadline)
        for size in range(n + 1):
            if math.comb(n, size) > _ENUMERATED_SETS or size > _ENUMERATED_RELAYS:
                break
            self._lower_bound = size
            for sites in enumeration.plans(size):
                self._candidate = sites
                return sites
        return None

    def _solve(self, scenarios: Sequence[int | None], count_active: bool = False) -> Sites | None:
        links, program = self.links, Program()
        installed = {site: program.variable(cost=not count_active) for site in links.usable}
        most = self._lower_bound if count_active else math.inf
        program.require(dict.fromkeys(installed.values(), 1), self._lower_bound, most)
        for failed in scenarios:
            active = {site: column for site, column in installed.items() if site != failed}
            # Out-band, a relay that is installed may as well be on, unless that is counted.
            if count_active or (links.in_band and self.problem.fault_tolerant):
                active = {site: program.variable(cost=count_active) for site in active}
                for site, column in active.items():
                    program.require({column: 1, installed[site]: -1}, most=0)
            add_scenario(program, links, active, self.problem.demand_mbps(failed))
        if self.problem.fault_tolerant:
            for t, rate in enumerate(self.problem.demand_mbps(0)):
                servers = servers_of(links, t, rate)
                if BASE_STATION not in servers:  # then it needs a server and a spare
                    program.require({installed[site]: 1 for site in servers}, least=2)
        solution = program.solve(self.deadline)
        if solution is None:
            return None
        self._candidate = tuple(
            s for s, column in installed.items() if solution.values[column] > 0.5
        )
        if not count_active:
            self._lower_bound = max(self._lower_bound, math.ceil(solution.bound - 1e-6))
        if not solution.proven:
            raise StoppedError("time ran out")
        return self._candidate

    def _topologies(self, installed: Sites) -> dict[int | None, Topology | None]:
        return {
            failed: smallest_topology(
                self.links,
                [site for site in installed if site != failed],
                self.problem.demand_mbps(failed),
                self.deadline,
            )
            for failed in (None, *(installed if self.problem.fault_tolerant else ()))
        }

    def _plan(
        self,
        status: Literal["optimal", "feasible"],
        reason: str,
        topologies: Mapping[int | None, Topology | None],
    ) -> Plan:
        valid = {failed: topology for failed, topology in topologies.items() if topology}
        relays = tuple(sorted({site for topology in valid.values() for site in topology.active}))
        backups = {site: valid[site] for site in relays if self.problem.fault_tolerant}
        return Plan(status, reason, relays, valid[None], backups, self._lower_bound)
