"""A published claim, and the verdict that the data gives it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Verdict = Literal["reproduced", "partly", "not reproduced"]


class Claim(NamedTuple):
    statement: str
    """What the source says."""
    checks: int
    """How many conditions the statement implies: one per point of a curve, say."""
    held: int
    evidence: str
    """The measured figures, with units."""

    @property
    def verdict(self) -> Verdict:
        if self.held == 0:
            return "not reproduced"
        return "reproduced" if self.held == self.checks else "partly"


def judge(statement: str, checks: ArrayLike, evidence: str) -> Claim:
    """Reproduced if every check holds, not reproduced if none does, and otherwise partly."""
    outcomes = np.asarray(checks, dtype=bool)
    if outcomes.size == 0:
        raise ValueError(f"no check was made of the claim {statement!r}")
    return Claim(statement, outcomes.size, int(outcomes.sum()), evidence)


def claims_markdown(claims: Sequence[Claim]) -> str:
    lines = ["| claim | verdict | checks held | measured |", "|---|---|---|---|"]
    for claim in claims:
        cells = (claim.statement, claim.verdict, f"{claim.held} of {claim.checks}", claim.evidence)
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"
