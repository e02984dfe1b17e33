"""The five experiments of the JEEP paper, on seven balloon cells.

L. Zhao, L. Cong, F. Liu, K. Yang and H. Zhang, "Joint time-frequency-power resource allocation for
low-medium-altitude platforms-based WiMAX networks", IET Communications, 2011.
"""

from pathlib import Path

from .._kit import Claim, run_trials, write_csv
from .claims import judge_claims
from .experiments import FULL, POLICIES, QUICK, Results, experiments
from .figures import draw_experiments, draw_sensitivity
from .trial import Trial, run_trial

TITLE = "AirWiMAX: JEEP against max-rate and max-min on seven balloon cells"


def run(out: Path, quick: bool) -> list[Claim]:
    effort = QUICK if quick else FULL
    points = experiments(effort)
    cases = {
        (name, x, policy, drop): Trial(setting, policy, drop, effort.frames)
        for name, settings in points.items()
        for x, setting in settings.items()
        for policy in POLICIES
        for drop in range(1, effort.drops + 1)
    }
    distinct = list(dict.fromkeys(cases.values()))
    outcomes = dict(zip(distinct, run_trials(run_trial, distinct, "airwimax"), strict=True))
    rows = [
        {"experiment": name, "x": x, "policy": policy, "drop": drop, **outcomes[trial]._asdict()}
        for (name, x, policy, drop), trial in cases.items()
    ]
    results = Results(rows)
    write_csv(out / "drops.csv", rows)
    write_csv(out / "means.csv", results.means())
    draw_experiments(results, out / "experiments.png")
    draw_sensitivity(results, out / "sensitivity.png")
    return judge_claims(results)
