"""Panels for tests: msm's heart-transplant data, and simulated paths that are seen at visits."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import msxr

DATA = Path(__file__).parent / "data"
HEART = {1: [2, 4], 2: [1, 3, 4], 3: [2, 4]}


@cache
def cav_table():
    return pd.read_csv(DATA / "cav.csv")


def cav(table=None, **options):
    table = cav_table() if table is None else table
    options = {"transitions": HEART, "exact": 4, "time_unit": "years"} | options
    return msxr.Panel.from_long(table, id="PTNUM", time="years", **options)


def psor(**options):
    graph = {1: [2], 2: [3], 3: [4]}
    return msxr.Panel.from_long(
        DATA / "psor.csv", id="ptnum", time="months", transitions=graph, **options
    )


def seen_at_visits(histories, visits, rng, *, exact=()):
    """A table of each path at time 0, at about yearly visits, and at its dated entries."""
    stays = histories.to_long()
    first = stays.drop_duplicates("id")
    covariates = first.drop(columns=["start", "stop", "from_state", "to_state"])
    entries = stays.dropna(subset="to_state")
    changes = pd.concat(
        [
            pd.DataFrame({"id": first["id"], "time": 0.0, "state": first["from_state"]}),
            pd.DataFrame(
                {"id": entries["id"], "time": entries["stop"], "state": entries["to_state"]}
            ),
        ]
    ).astype({"state": str})
    times = np.arange(visits) + rng.uniform(-0.3, 0.3, (len(first), visits))
    times[:, 0] = 0
    planned = pd.DataFrame({"id": first["id"].repeat(visits), "time": times.ravel()})
    seen = pd.merge_asof(planned.sort_values("time"), changes.sort_values("time"), "time", by="id")
    last_visit = changes["id"].map(planned.groupby("id")["time"].max())
    dated = changes[changes["state"].isin(exact) & changes["time"].between(0, last_visit, "right")]
    table = pd.concat([seen, dated]).merge(covariates, on="id")
    return table.sort_values(["id", "time"], ignore_index=True)
