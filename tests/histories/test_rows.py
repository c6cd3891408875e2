"""What the models read from validated rows."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from msxr import Histories
from msxr.histories.histories import rows_of

RELAPSING = pd.DataFrame(
    [
        ("a", 0, 1, "well", None, 10),
        ("a", 1, 2, "well", "ill", 11),
        ("a", 2, 3, "ill", "well", 12),
        ("a", 3, 5, "well", None, 13),
        ("a", 6, 7, "ill", None, 14),
        ("b", 0, 4, "well", "ill", 15),
        ("c", 0, 2, "ill", None, 16),
    ],
    columns=["id", "start", "stop", "from_state", "to_state", "x"],
)


def test_derived_values_follow_the_visits_and_not_the_rows():
    rows = rows_of(Histories.from_long(RELAPSING))
    assert_array_equal(rows.derived("earlier_visits"), [0, 0, 0, 1, 1, 0, 0])
    assert_array_equal(rows.derived("entry_time"), [0, 0, 2, 3, np.nan, 0, 0])
    assert_array_equal(rows.risk_start, rows.start)


def test_take_leaves_out_subjects_without_rows():
    rows = rows_of(Histories.from_long(RELAPSING))
    ill = rows.take(rows.origin == 1)
    assert list(ill.ids) == ["a", "c"]
    assert_array_equal(ill.subject, [0, 0, 1])
    assert ill.covariates["x"].to_dict() == {0: 12, 1: 14, 2: 16}
