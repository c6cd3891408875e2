"""The long layout: one row per stay in a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, warn
from ..tables import columns
from . import graph
from .assembly import Draft, subjects
from .rows import NO_TRANSITION
from .timescale import Timescale


def read_long(
    table: pd.DataFrame,
    headers: dict[str, Any],
    scale: Timescale,
    censored: Any,
    states: Sequence[str] | None,
) -> Draft:
    origin, origins = columns.coded(table[headers["from_state"]])
    destination, destinations = columns.coded(table[headers["to_state"]])
    graph.check_state_count(max(len(origins), len(destinations) - 1))
    marks = [] if censored is None else columns.label_list(censored)
    targets = without_censoring(destinations, marks, origins, states)
    if censored is None and states is None:
        refuse_censoring_labels([text for text in targets if text not in origins])
    labels = sorted({*origins, *targets})
    origin = columns.recoded(origin, origins, labels)
    kept = [text if text in targets else "" for text in destinations]
    destination = columns.recoded(destination, kept, labels)
    if "from_state" in marks:
        destination = np.where(origin == destination, NO_TRANSITION, destination)
    ids, subject = subjects(table, headers["id"])
    return Draft(
        ids=ids,
        subject=subject,
        start=scale.read(headers["start"]),
        stop=scale.read(headers["stop"]),
        origin=origin,
        destination=destination,
        labels=labels,
        source=table.index.to_numpy(),
        covariates=columns.others(table, [*headers.values(), *scale.headers]),
        entered=scale.read(headers["entered"]) if "entered" in headers else None,
    )


def without_censoring(
    labels: list[str], marks: list[str], origins: Sequence[str], states: Sequence[str] | None
) -> list[str]:
    """The labels that ``censored=`` does not name. Letter case counts only between states."""
    loose = {columns.folded(mark) for mark in marks}
    exact = {*origins, *(states or ())}
    return [
        text
        for text in labels
        if text not in marks and (text in exact or columns.folded(text) not in loose)
    ]


def refuse_censoring_labels(absorbing: list[str]) -> None:
    """Censoring taken for an absorbing state would bias every probability without a sign."""
    if suspects := [text for text in absorbing if columns.means_censored(text)]:
        raise ValueError(
            f"{listed(suspects)} would become a state. Pass censored={suspects[0]!r} if it means "
            "no transition, or list it in states= if it is a state."
        )
    doubtful = {"0", "none", "na", "nan", "null", "n/a", ".", "-", "lost", "ltfu"}
    if suspects := [text for text in absorbing if columns.folded(text) in doubtful]:
        warn(
            f"{listed(suspects)} is taken as an absorbing state. Pass censored={suspects[0]!r} if "
            "it means no transition, or list it in states= if it is a state."
        )
