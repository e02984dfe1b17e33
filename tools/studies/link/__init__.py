"""The link level: error rates beside theory, the turbo and HARQ gains, and SINR accuracy."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from ....phy.mcs import MCS_INDEX, MCS_TABLE
from .._kit import Claim, judge, run_trials, write_csv
from . import figures
from .errors import Count, Point, count_all, curve, fit, measure_curves
from .sinr import Accuracy, Case, measure_accuracy
from .theory import union_bound

TITLE = "The link: error rates, coding gains and SINR accuracy"

_HARQ_MCS = MCS_INDEX["16qam-1/2"]
_AT_SLOT_ERROR_RATE = 1e-3


def _listed(values: Sequence[float], form: str) -> str:
    return ", ".join(f"{s.name} {value:{form}}" for s, value in zip(MCS_TABLE, values, strict=True))


def _loss_db(own: Sequence[Count]) -> float:
    """How far a measured curve lies from the union bound."""
    mcs = own[0].mcs
    bits, target = 8 * MCS_TABLE[mcs].bytes_per_slot, _AT_SLOT_ERROR_RATE
    ideal_db = brentq(lambda x: union_bound(mcs, x, bits) - target, 0, 21)
    return float(fit(own).snr_db(target) - ideal_db)


def _coding_claims(counts: Sequence[Count]) -> list[Claim]:
    plain = [curve(counts, "cc", mcs) for mcs in range(len(MCS_TABLE))]
    worst = [
        max(c.block_error_rate for c in own if c.snr_db == scheme.receiver_snr_db)
        for own, scheme in zip(plain, MCS_TABLE, strict=True)
    ]
    losses = [_loss_db(own) for own in plain]
    gains = [
        fit(own).snr_db(_AT_SLOT_ERROR_RATE)
        - fit(curve(counts, "ctc", mcs)).snr_db(_AT_SLOT_ERROR_RATE)
        for mcs, own in enumerate(plain)
    ]
    return [
        judge(
            "Each MCS loses under 1% of blocks at the standard's receiver SNR",
            np.less(worst, 0.01),
            "worse direction: " + _listed(worst, ".2%"),
        ),
        judge(
            "The whole receiver is within 1 dB of the union bound for a perfect one",
            np.less(losses, 1),
            "dB at 0.1% slot errors: " + _listed(losses, ".1f"),
        ),
        judge(
            "The turbo code needs less SNR than the convolutional code",
            np.greater(gains, 0),
            "dB at 0.1% slot errors: " + _listed(gains, ".1f"),
        ),
    ]


def _measure_harq(quick: bool) -> list[Count]:
    step_db, frames = (1.0, 20) if quick else (0.5, 200)
    points = [
        Point("cc", _HARQ_MCS, float(snr_db), frames, tries)
        for tries in (1, 2, 4)
        for snr_db in np.arange(5, 11.1, step_db) - 3 * math.log2(tries)
    ]
    return count_all(points, "HARQ")


def _harq_claim(counts: Sequence[Count]) -> Claim:
    once, twice, four_times = (
        fit([count for count in counts if count.transmissions == tries]).snr_db(1e-2)
        for tries in (1, 2, 4)
    )
    return judge(
        "Each doubling of chase-combined transmissions gains 2 dB or more, of an ideal 3",
        [once - twice >= 2, twice - four_times >= 2],
        f"at 1% slot errors, two gain {once - twice:.1f} dB and four {once - four_times:.1f} dB",
    )


def _measure_sinr(quick: bool) -> list[Accuracy]:
    frames, models = 60 if quick else 400, ("awgn", "ped-b")
    cases = [Case(m, snr_db, False, frames) for m in models for snr_db in range(5, 31, 5)]
    cases += [Case(model, 25, True, frames) for model in models]
    return [result for pair in run_trials(measure_accuracy, cases, "SINR") for result in pair]


def _sinr_claim(statement: str, results: Sequence[Accuracy], limit_db: float) -> Claim:
    errors = [result.mean_error_db for result in results]
    single = max(result.frame_error_db for result in results)
    evidence = f"at worst {max(errors):.2f} dB rms; a single frame's reading, {single:.2f} dB rms"
    return judge(statement, np.less(errors, limit_db), evidence)


def _sinr_row(result: Accuracy) -> dict[str, object]:
    return result.case._asdict() | {
        "direction": result.direction,
        "readings": len(result.true_db),
        "mean_error_db": result.mean_error_db,
        "frame_error_db": result.frame_error_db,
    }


def run(out: Path, quick: bool) -> list[Claim]:
    counts, harq, sinr = measure_curves(quick), _measure_harq(quick), _measure_sinr(quick)
    write_csv(out / "error_rates.csv", [count._asdict() for count in counts])
    write_csv(out / "harq.csv", [count._asdict() for count in harq])
    write_csv(out / "sinr.csv", [_sinr_row(result) for result in sinr])
    figures.draw_error_rates(counts, out / "error_rates.png")
    figures.draw_turbo(counts, out / "turbo.png")
    figures.draw_harq(harq, out / "harq.png")
    figures.draw_sinr(sinr, out / "sinr.png")
    return [
        *_coding_claims(counts),
        _harq_claim(harq),
        _sinr_claim(
            "Mean measured SINR is within 1 dB rms of the truth from 5 to 30 dB, both ways",
            [result for result in sinr if not result.case.interferer],
            1.0,
        ),
        _sinr_claim(
            "Under a narrow interferer it is within 1.5 dB",
            [result for result in sinr if result.case.interferer],
            1.5,
        ),
    ]
