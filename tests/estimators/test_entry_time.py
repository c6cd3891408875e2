"""The test of the time of entry into a state."""

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS, histories, table

import msxr

COXPH = pd.read_csv(PEERS / "entry_time.csv", dtype={"formula": str}).groupby(
    ["clock", "ties", "formula"]
)


@pytest.mark.parametrize(("clock", "ties", "formula"), list(COXPH.groups))
def test_agrees_with_coxph(clock, ties, formula):
    wanted = COXPH.get_group((clock, ties, formula)).set_index("transition")
    found = msxr.entry_time_test(histories("recovery"), formula, clock=clock, ties=ties)
    columns = ["events", "coefficient", "se", "p"]
    assert len(found) == len(wanted) and (found.note == "").all()
    np.testing.assert_allclose(found.loc[wanted.index, columns], wanted[columns], rtol=1e-6)


@pytest.mark.parametrize(("truth", "other"), [("reset", "forward"), ("forward", "reset")])
def test_rejects_only_the_wrong_clock(truth, other):
    intensities = {("well", "ill"): 0.5, ("ill", "dead"): {"rate": 0.1, "shape": 2.5}}
    h = msxr.simulate(intensities, 1000, until=8, clock=truth, seed=1)
    assert msxr.entry_time_test(h, clock=truth).p["ill -> dead"] > 0.05
    assert msxr.entry_time_test(h, clock=other).p["ill -> dead"] < 1e-6


def stays(entries, durations, **covariates):
    rows = pd.DataFrame({"id": range(len(entries)), **covariates})
    well = rows.assign(start=0, stop=entries, from_state="well", to_state="ill")
    ill = rows.assign(
        start=entries, stop=np.add(entries, durations), from_state="ill", to_state="dead"
    )
    graph = {"well": ["ill", "dead"], "ill": ["dead"]}
    return msxr.Histories.from_long(pd.concat([well, ill], ignore_index=True), transitions=graph)


def test_says_why_there_is_no_test():
    entries = [1, 2, 3, 4, 5]
    found = msxr.entry_time_test(stays(entries, [1, 2, 3, 4, 5]))
    assert found[["coefficient", "se", "z", "p"]].isna().all(axis=None)
    assert found.note.tolist() == [
        "untestable: those at risk entered at the same time",
        "untestable: no events",
        "untestable: the coefficient runs to infinity",
    ]
    found = msxr.entry_time_test(stays(entries, [3, 1, 5, 2, 4], onset=entries), "onset")
    assert "covariates determine" in found.note["ill -> dead"]
    found = msxr.entry_time_test(stays([0.1 + 0.2, 0.3, 0.3], [3, 1, 2]))
    assert "same time" in found.note["ill -> dead"]


def test_a_constant_column_is_left_out():
    h = stays([1, 2, 3], [3, 1, 2], c=1.0)
    with pytest.warns(msxr.MsxrWarning, match=r"'c' is constant.*ill -> dead"):
        adjusted = msxr.entry_time_test(h, "c").loc["ill -> dead"]
    assert adjusted["note"] == "left out: c"
    assert adjusted["z"] == pytest.approx(msxr.entry_time_test(h).loc["ill -> dead", "z"])


def test_refusals():
    with pytest.raises(ValueError, match="clock='backward'"):
        msxr.entry_time_test(histories("recovery"), clock="backward")
    rows = table("recovery")
    rows.loc[1, "start"] += 1
    for clock in ("forward", "reset"):
        with pytest.raises(ValueError, match=r"unknown for 1 subject.*entered="):
            msxr.entry_time_test(msxr.Histories.from_long(rows), clock=clock)
