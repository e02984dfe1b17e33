"""Error rates through the whole PHY and the emulator, with an unknown start and crystal."""

import numpy as np
import pytest

from plutocell.phy.error_model import slot_error_rate, threshold_db
from plutocell.phy.mcs import MCS_TABLE
from plutocell.tools.studies.link.errors import Point, count_errors


@pytest.mark.parametrize("fec", ["cc", "ctc"])
@pytest.mark.parametrize("mcs", range(7))
def test_each_mcs_loses_under_one_percent_of_blocks_at_its_receiver_snr(mcs, fec):
    for count in count_errors(Point(fec, mcs, MCS_TABLE[mcs].receiver_snr_db, max_frames=60)):
        assert count.blocks >= 900
        assert count.block_error_rate < 0.01, count


@pytest.mark.parametrize(("fec", "mcs"), [("cc", 0), ("cc", 3), ("cc", 6), ("ctc", 2), ("ctc", 5)])
def test_the_stored_curves_are_within_half_a_decibel_of_the_phy_as_it_is(fec, mcs):
    snr_db = threshold_db(fec, 0.02)[mcs]
    measured = np.mean([c.slot_error_rate for c in count_errors(Point(fec, mcs, snr_db, 30))])
    better, worse = slot_error_rate([snr_db + 0.5, snr_db - 0.5], mcs, fec)
    assert better < measured < worse, "run: python -m plutocell.tools.studies.link"
