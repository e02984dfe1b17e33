import json

import numpy as np
import pytest

from plutocell.phy.error_model import CURVES_PATH, slot_error_rate, threshold_db

each_fec = pytest.mark.parametrize("fec", ["cc", "ctc"])


@each_fec
@pytest.mark.parametrize("rate", [1e-4, 1e-3, 1e-2, 0.1])
def test_thresholds_rise_with_the_mcs_and_invert_the_curves(fec, rate):
    thresholds = threshold_db(fec, rate)
    assert (np.diff(thresholds) > 0).all()
    assert slot_error_rate(thresholds, np.arange(7), fec) == pytest.approx([rate] * 7, rel=0.02)


def test_curves_fall_from_one_to_zero_and_an_unknown_sinr_is_a_loss():
    sinr_db = np.r_[np.nan, -np.inf, np.linspace(-20, 60, 400), np.inf]
    rates = slot_error_rate(sinr_db[:, None], np.arange(7, dtype=np.int8))
    assert (np.diff(rates, axis=0) <= 0).all()
    assert rates[0] == pytest.approx(1)
    assert rates[-1] == pytest.approx(0)


@each_fec
def test_each_fit_is_within_a_quarter_of_a_decibel_of_its_well_measured_points(fec):
    for mcs, curve in enumerate(json.loads(CURVES_PATH.read_text())["curves"][fec]):
        snr_db, slots, blocks, errors = (
            np.array(curve[key]) for key in ("snr_db", "slots", "blocks", "block_errors")
        )
        sound = (errors >= 100) & (errors < blocks / 2)
        measured = (1 - (1 - errors / blocks) ** (blocks / slots))[sound]
        assert sound.sum() >= 3
        assert (slot_error_rate(snr_db[sound] + 0.25, mcs, fec) < measured).all()
        assert (slot_error_rate(snr_db[sound] - 0.25, mcs, fec) > measured).all()
