"""The bundled data against the counts that their sources print."""

from importlib.resources import files

import pandas as pd
import pytest

import msxr


def counts(h):
    return h.to_long().fillna({"to_state": ""}).groupby(["from_state", "to_state"]).size().to_dict()


def test_mgus2():
    h = msxr.datasets.mgus2()
    assert (h.states, h.time_unit) == (("mgus", "pcm", "death"), "months")
    assert counts(h) == {
        ("mgus", "pcm"): 115,
        ("mgus", "death"): 860,
        ("mgus", ""): 409,
        ("pcm", "death"): 103,
        ("pcm", ""): 12,
    }
    assert set(h.to_long().columns[5:]) == {"age", "sex", "hgb", "creat", "mspike", "dxyr"}


def test_the_nine_ties_of_mgus2_are_named():
    with files("msxr.datasets").joinpath("mgus2.csv").open() as file:
        table = pd.read_csv(file)
    with pytest.raises(
        ValueError, match=r"(?s)Simultaneous events \(9\).*subject 190,.*subject 1262,"
    ):
        msxr.Histories.from_wide(
            table,
            transitions={"mgus": ["pcm", "death"], "pcm": ["death"]},
            events={"pcm": ("ptime", "pstat"), "death": ("futime", "death")},
        )


def test_heart():
    h = msxr.datasets.heart()
    assert h.states == ("waiting", "transplanted", "other death", "rejection")
    assert counts(h) == {
        ("waiting", ""): 4,
        ("waiting", "other death"): 30,
        ("waiting", "transplanted"): 65,
        ("transplanted", ""): 24,
        ("transplanted", "other death"): 12,
        ("transplanted", "rejection"): 29,
    }
    score = h.to_long().groupby("from_state")["mismatch_score"]
    assert score.mean()["transplanted"] == pytest.approx(1.1646, abs=5e-5)
    assert score.count()["waiting"] == 0


def test_bmt():
    h = msxr.datasets.bmt()
    rows = h.to_long()
    chronic = rows[rows["from_state"] == "chronic GVHD"]
    assert (len(h.states), rows["id"].nunique(), len(rows.columns[5:])) == (7, 137, 11)
    assert (len(chronic), chronic["to_state"].count()) == (59, 27)
    assert (chronic["stop"] - chronic["start"]).max() == 2102
    others = rows.drop(chronic.index)["to_state"]
    assert (others.isna().sum(), (others == "relapse or death").sum()) == (22, 56)
