import numpy as np

from plutocell.mac.bs.staging import Staging


def test_a_table_holds_the_latest_rows_and_each_size_is_allocated_once():
    staging, tables = Staging((np.int64, 2)), []
    for n_rows in (3, 0, 1, 3):
        rows = np.arange(2 * n_rows).reshape(-1, 2) + len(tables)
        tables.append(staging.table(rows.tobytes()))
        np.testing.assert_equal(tables[-1], rows)
    assert tables[0] is tables[3]
