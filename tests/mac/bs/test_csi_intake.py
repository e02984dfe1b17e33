"""Reports and soundings reach the right station's CSI and outer loop."""

import numpy as np
import pytest

from plutocell.mac.bs.csi_intake import take_report, take_sounding
from plutocell.mac.formats.channel_report import FULL, quantise_csi
from plutocell.mac.planning.link_adaptation import LinkAdaptation
from support.mac import CELL

N = 24


def test_each_report_of_a_frame_goes_to_its_own_station():
    adaptation = LinkAdaptation(4, CELL)
    rng = np.random.default_rng(1)
    levels_db = np.array([rng.integers(0, 30, (2, N)), rng.choice([0, 1, 2.5, 5], (2, N))])
    for row, (station, *counts) in enumerate([(3, 5, 2), (1, 49, 0)]):
        levels = quantise_csi(*levels_db[:, row], FULL).tobytes()
        take_report(adaptation.links, station, FULL, levels, 7, *counts)
    csi = adaptation.links["csi"]
    np.testing.assert_equal(adaptation.sinr_db[[3, 1]], levels_db[0])
    np.testing.assert_allclose(csi["ripple"][[3, 1], :N], 1 - 10 ** (-levels_db[1] / 10))
    assert csi["frame"].tolist() == [0, 7, 0, 7]
    # At a target of 2%, 49 successes undo one error.
    steps = adaptation.links["olla"]["offset_db"] - 0.5
    assert steps == pytest.approx([0, -1, 0, 2 - 3 / 49])


def test_a_sounding_brings_the_ripple_within_each_subchannel():
    adaptation, power = LinkAdaptation(2, CELL), np.ones((N, 18))
    power[1, :6] = 0.25
    channel = np.sqrt(power).astype(np.complex64).ravel()
    take_sounding(adaptation.links, 1, np.full(N, 20.0), channel, 3, 1, 1)
    link = adaptation.links[1]
    harmonic_share = 1 / (1 / power).mean(axis=1) / power.mean(axis=1)
    assert link.csi.ripple[:N] == pytest.approx(1 - harmonic_share, abs=0.03)
    assert (link.csi.sinr_db[0], link.olla.offset_db) == (20, 1.5)
    assert not adaptation.is_measured(0)


def test_with_no_sounding_only_the_bursts_count():
    adaptation = LinkAdaptation(1, CELL)
    take_sounding(adaptation.links, 0, np.zeros(0), np.zeros(0, np.complex64), 3, 1, 1)
    assert adaptation.links[0].olla.offset_db == 1.5 and not adaptation.is_measured(0)
