"""What a panel shows of itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._display import Overview
from ..._messages import arrow, listed
from ..timescale import UNSPECIFIED
from .visits import ObservationScheme, VisitRows


def pair_counts(visits: VisitRows, scheme: ObservationScheme) -> pd.DataFrame:
    """How often each label was followed by each other at the subject's next visit."""
    size, later = len(scheme.labels), np.flatnonzero(~visits.is_first)
    cells = visits.label[later - 1] * size + visits.label[later]
    return pd.DataFrame(
        np.bincount(cells, minlength=size**2).reshape(size, size),
        index=pd.Index(scheme.labels, name="from_state"),
        columns=pd.Index(scheme.labels, name="to_state"),
    )


def _table(visits: VisitRows, scheme: ObservationScheme) -> pd.DataFrame:
    can_leave = (scheme.members @ scheme.allowed).any(axis=1)
    table = pair_counts(visits, scheme).loc[can_leave].map("{:,}".format)
    blank = {"": "(empty)"}
    table = table.rename(index=blank, columns=blank)
    return table.rename_axis(index="visit", columns="next visit")


def _heading(visits: VisitRows, time_unit: str) -> str:
    unit = "" if time_unit == UNSPECIFIED else f" {time_unit}"
    return (
        f"Panel of {len(visits.ids):,} subjects at {len(visits.time):,} visits, "
        f"from {visits.time.min():.6g} to {visits.time.max():.6g}{unit}"
    )


def _footer(visits: VisitRows, scheme: ObservationScheme, notes: Sequence[str]) -> list[str]:
    return [
        f"Transitions: {listed(map(arrow, scheme.transitions), most=20)}",
        f"Entry is dated for: {listed(scheme.exact) or 'no state'}",
        *(f"{label!r} stands for: {listed(named)}" for label, named in scheme.censored.items()),
        f"Covariates: {listed(visits.covariates.columns, most=20) or 'none'}",
        *notes,
    ]


def overview(
    visits: VisitRows, scheme: ObservationScheme, time_unit: str, notes: Sequence[str]
) -> Overview:
    footer = _footer(visits, scheme, notes)
    return Overview(_heading(visits, time_unit), _table(visits, scheme), footer)
