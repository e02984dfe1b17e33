import dataclasses
import pickle

import numpy as np
import pytest

from plutocell.scheduler import Flow, Snapshot
from support.contract import TABLE


def test_only_sinr_and_columns_are_needed():
    snapshot = Snapshot(sinr_db=[[1, 2, 3], [4, np.nan, 6]], n_columns=8)
    assert snapshot.sinr_db.tolist() == [[1, 2, 3], [4, -np.inf, 6]]
    assert snapshot.backlog_bytes.tolist() == [np.inf] * 2
    assert snapshot.min_rate_bps.tolist() == [0, 0]
    assert snapshot.station_ids.tolist() == [0, 1]
    assert (snapshot.direction, snapshot.rate_table, snapshot.max_bursts) == (
        "downlink",
        None,
        None,
    )
    assert (snapshot.time_budget_us, snapshot.symbols_per_slot, snapshot.frame_s) == (
        np.inf,
        48,
        0.005,
    )
    assert snapshot.flows == ((), ())


def test_every_field_survives_pickling_and_replacing():
    voice = Flow(1, "ugs", 64e3, latency_limit_s=0.05, backlog_bytes=40)
    given = {
        "sinr_db": [[1, 2], [3, 4]], "n_columns": 5, "min_rate_bps": [6, 7],
        "backlog_bytes": [8, 9], "queue_delay_s": [10, 11], "average_rate_bps": [12, 13],
        "csi_age_s": [14, 15], "station_ids": [16, 17], "rate_table": TABLE, "max_bursts": 18,
        "frame": 19, "direction": "uplink", "time_budget_us": 20, "symbols_per_slot": 21,
        "frame_s": 22, "margin_db": [[23, 24], [25, 26]], "max_power": 27,
    }  # fmt: skip
    snapshot = Snapshot(**given, flow_table=[voice])
    for copy in (
        pickle.loads(pickle.dumps(snapshot)),
        snapshot.replace(),
        dataclasses.replace(snapshot),
    ):
        for name, value in given.items():
            np.testing.assert_array_equal(getattr(copy, name), value)
        assert copy.flows == ((), (voice,))


@pytest.mark.parametrize(
    "wrong",
    [
        {"sinr_db": [1, 2]}, {"n_columns": -1}, {"min_rate_bps": [1, 2, 3]}, {"min_rate_bps": -1},
        {"backlog_bytes": np.nan}, {"direction": "up"}, {"flow_table": [Flow(2)]}, {"frame_s": 0},
    ],
)  # fmt: skip
def test_a_wrong_field_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Snapshot(**{"sinr_db": np.zeros((2, 4)), "n_columns": 8} | wrong)
