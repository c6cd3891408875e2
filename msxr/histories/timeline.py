"""The timeline layout: one row for each time at which a subject's state is recorded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..tables import columns
from ..tables.columns import MISSING
from . import graph
from .assembly import Draft, snapped, subjects
from .long import refuse_censoring_labels, without_censoring
from .rows import NO_TRANSITION
from .timescale import Timescale
from .validation import Problems, place


def read_timeline(
    table: pd.DataFrame,
    headers: dict[str, Any],
    scale: Timescale,
    censored: Any,
    states: Sequence[str] | None,
) -> Draft:
    codes, found = columns.coded(table[headers["state"]])
    graph.check_state_count(len(found) - 1)
    marks = [] if censored is None else columns.label_list(censored)
    kept = without_censoring(found, marks, (), states)
    spelled = dict(zip(kept, graph.respelled(kept, states), strict=True))
    labels = sorted(set(spelled.values()))
    ids, subject = subjects(table, headers["id"])
    time = snapped(scale.read(headers["time"]))
    state = columns.recoded(codes, [spelled.get(text, "") for text in found], labels)
    # The end of observation comes after a state that is recorded at the same time.
    order = np.lexsort((state == MISSING, time, subject))
    subject, time, state, source = subject[order], time[order], state[order], table.index[order]

    followed = np.append(subject[1:] == subject[:-1], False)
    opens = followed & (state != MISSING)
    closes = np.roll(opens, 1)
    if censored is None and states is None:
        refuse_censoring_labels([labels[k] for k in np.setdiff1d(state[state >= 0], state[opens])])
    problems = Problems()
    problems.add(
        "Rows that neither start nor end a stay",
        ~opens & ~closes,
        lambda i: place(ids[subject[i]], source[i]),
        "A subject needs a row for its first state and a later one for what ended it.",
    )
    # An event on the last day of follow-up is complete without a stay in the new state.
    opens &= ~(closes & (np.roll(state, -1) == MISSING) & (np.roll(time, -1) == time))
    rows = np.flatnonzero(opens)
    return Draft(
        ids=ids,
        subject=subject[rows],
        start=time[rows],
        stop=time[rows + 1],
        origin=state[rows],
        destination=np.where(state[rows + 1] == state[rows], NO_TRANSITION, state[rows + 1]),
        labels=labels,
        source=source.to_numpy()[rows],
        covariates=columns.others(table, [*headers.values(), *scale.headers]).iloc[order[rows]],
        entered=scale.read(headers["entered"])[order[rows]] if "entered" in headers else None,
        problems=problems,
    )
