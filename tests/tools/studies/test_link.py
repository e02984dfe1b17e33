import math

import pytest

from plutocell.phy.mcs import MCS_TABLE
from plutocell.tools.studies import link
from plutocell.tools.studies.link import errors, theory
from plutocell.tools.studies.link.errors import Count, Point, count_errors, curves_document, fit
from plutocell.tools.studies.link.sinr import Case, measure_accuracy


def q(x):
    return math.erfc(x / math.sqrt(2)) / 2


def test_distance_spectra_match_the_published_ones():
    assert theory.distance_spectrum(1 / 2) == {10: 11, 12: 38, 14: 193, 16: 1331, 18: 7275}
    assert theory.distance_spectrum(2 / 3) == {6: 1, 7: 16, 8: 48, 9: 158, 10: 642}
    assert theory.distance_spectrum(3 / 4) == {5: 8, 6: 31, 7: 160, 8: 892, 9: 4512}


def test_theory_reduces_to_the_closed_forms():
    assert theory.uncoded_bit_error_rate(2, 10) == pytest.approx(q(math.sqrt(10)))
    d = math.sqrt(10 / 5)
    expected = (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4
    assert theory.uncoded_bit_error_rate(4, 10) == pytest.approx(expected)
    assert theory.union_bound(0, 10, 288) == pytest.approx(288 * 11 * q(10), rel=1e-3, abs=0)


def counts_on_a_curve(fec, mcs, midpoint_db, transmissions=1):
    """Made up: two-slot blocks whose slots follow a known curve with a spread of 0.8 dB."""
    counts = []
    for step in range(-8, 9):
        snr_db = MCS_TABLE[mcs].receiver_snr_db + step
        lost = round(1e8 * (1 - (1 - q((snr_db - midpoint_db) / 0.8)) ** 2))
        counts.append(
            Count(fec, mcs, snr_db, transmissions, "uplink", 2 * 10**8, 10**8, lost, 100, 3)
        )
    return counts


def test_the_fit_recovers_a_known_curve():
    assert fit(counts_on_a_curve("cc", 2, 6.3)) == pytest.approx((6.3, 0.8), abs=0.01)


def test_four_combined_transmissions_decode_what_one_cannot():
    for once, combined in zip(
        *(count_errors(Point("cc", 2, 4.5, 8, n)) for n in (1, 4)), strict=True
    ):
        assert once.block_error_rate > 0.9
        assert combined.block_error_rate < 0.02


def test_frames_that_the_mobile_never_hears_count_as_lost():
    assert [count.block_error_rate for count in count_errors(Point("cc", 0, -30, 2))] == [1, 1]


def test_verdicts_follow_the_data_and_every_figure_is_drawn(tmp_path, monkeypatch):
    # Only the last MCS misses its receiver SNR, and HARQ gains nothing.
    counts = [
        count
        for fec in errors.FECS
        for mcs, scheme in enumerate(MCS_TABLE)
        for count in counts_on_a_curve(
            fec, mcs, scheme.receiver_snr_db - (6 if fec == "ctc" else 0 if mcs == 6 else 4)
        )
    ]
    harq = [count for tries in (1, 2, 4) for count in counts_on_a_curve("cc", 2, 6, tries)]
    sinr = [r for jammed in (False, True) for r in measure_accuracy(Case("awgn", 20, jammed, 20))]
    monkeypatch.setattr(link, "measure_curves", lambda quick: counts)
    monkeypatch.setattr(link, "_measure_harq", lambda quick: harq)
    monkeypatch.setattr(link, "_measure_sinr", lambda quick: sinr)
    claims = link.run(tmp_path, quick=True)
    held = [(claim.held, claim.checks) for claim in claims]
    assert held == [(6, 7), (6, 7), (7, 7), (0, 2), (2, 2), (2, 2)]
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert curves_document(counts)["curves"]["ctc"][0]["midpoint_db"] == pytest.approx(-1, abs=0.02)
