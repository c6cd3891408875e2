"""The survival layout: one time and one status per row, for one event or competing risks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed
from ..tables import columns
from ..tables.columns import MISSING, NO, YES, folded
from . import graph
from .assembly import Draft, subjects
from .long import without_censoring
from .timescale import Timescale
from .validation import place

INITIAL, EVENT = "alive", "event"


def read_survival(
    table: pd.DataFrame,
    headers: dict[str, Any],
    scale: Timescale,
    censored: Any,
    states: Sequence[str] | None,
) -> tuple[Draft, list[str]]:
    """The stays, and the states: the initial one, then one for each cause."""
    event = table[headers["event"]]
    codes, labels = columns.coded(event)
    graph.check_state_count(len(labels))
    if censored is None:
        marks = _censoring_marks(event, labels, states[0] if states else INITIAL)
    else:
        marks = columns.label_list(censored)
    causes = without_censoring(labels, marks, (), states)
    if censored is not None:
        _check_marks_used(event, labels, causes, marks)
    names, states = _name_causes(causes, states)
    source = table.index.to_numpy()
    ids, subject = subjects(table, headers.get("id"))
    draft = Draft(
        ids=ids,
        subject=subject,
        start=scale.read(headers["entry"]) if "entry" in headers else np.zeros(len(table)),
        stop=scale.read(headers["time"]),
        origin=np.zeros(len(table), dtype=np.intp),
        destination=columns.recoded(codes, [names.get(text, "") for text in labels], states),
        labels=states,
        source=source,
        covariates=columns.others(table, [*headers.values(), *scale.headers]),
    )
    if "" not in marks:
        draft.problems.add(
            f"Missing values in {event.name!r}",
            codes == MISSING,
            lambda i: place(ids[subject[i]], source[i]),
            "Fill them in, remove the rows, or add '' to censored= if they mean no event.",
        )
    return draft, states


def _is_code(text: str) -> bool:
    return text.isascii() and text.isdigit()


def _censoring_marks(event: pd.Series, labels: list[str], initial: str) -> list[str]:
    """The labels that plainly mean no event."""
    words = {folded(text) for text in labels}
    plain = (NO if words <= YES | NO else {"0", "no", "none"}) | {folded(initial)}
    marks = [text for text in labels if folded(text) in plain or columns.means_censored(text)]
    causes = [text for text in labels if text not in marks]
    own = [text for text in marks if folded(text) == folded(initial)]
    is_cause = own and initial != INITIAL and folded(initial) not in NO
    if is_cause and (len(marks) > len(own) or columns.is_blank(event).any()):
        raise ValueError(
            f"{initial!r} is first in states=, so it is the initial state, but column "
            f"{event.name!r} holds it beside another mark of censoring. Put the initial state "
            "before the causes, or name every mark in censored=."
        )
    numeric = [_is_code(text) for text in causes]
    if marks == ["0"] and not all(numeric) and (any(numeric) or causes[0].startswith("-")):
        strays = [text for text in causes if not _is_code(text)]
        raise ValueError(
            f"Column {event.name!r} holds {listed(strays)} among its status codes. Correct those "
            "cells, or pass censored=0 if they are causes."
        )
    if marks or words <= YES:
        return marks
    if not any(numeric) and columns.is_blank(event).any():
        return [""]
    cause = (
        "With 1/2 coding, 1 may mean censored or a first cause"
        if words == {"1", "2"}
        else "None of them plainly means censored"
    )
    raise ValueError(
        f"Column {event.name!r} holds {listed(labels)}. {cause}. Name the value that means no "
        f"event, as in censored={labels[0]!r}, or pass censored=[] if nobody is censored."
    )


def _check_marks_used(
    event: pd.Series, labels: list[str], causes: list[str], marks: list[str]
) -> None:
    """A misspelt censored= would turn censoring into a cause. Code 0 may simply not occur."""
    if len(causes) == len(labels) > 1 and set(marks) - {"", "0"}:
        raise ValueError(
            f"censored= names {listed(marks)}, but column {event.name!r} holds only "
            f"{listed(labels)}. Correct it, or pass censored=[] if nobody is censored."
        )


def _name_causes(
    causes: list[str], states: Sequence[str] | None
) -> tuple[dict[str, str], list[str]]:
    """The state that each cause leads to, and all the states."""
    one_event = all(folded(text) in YES for text in causes)
    if states is None:
        if one_event:
            return dict.fromkeys(causes, EVENT), [INITIAL, EVENT]
        graph.respelled([INITIAL, *causes], None)
        return {text: text for text in causes}, [INITIAL, *sorted(causes, key=graph.natural_key)]
    if len(states) < 2:
        raise ValueError("states= lists the initial state and then one state for each cause.")
    names = graph.respelled(causes, states)
    if not set(names) <= set(states[1:]):
        if len(states) == 2 and (one_event or len(causes) == 1):
            names = [states[1]] * len(causes)
        elif all(_is_code(text) and 0 < int(text) < len(states) for text in causes):
            names = [states[int(text)] for text in causes]
        else:
            raise ValueError(
                f"The causes {listed(causes)} do not match states={list(states)!r}. List the "
                "initial state and then each cause, by its label or in the place of its code."
            )
    return dict(zip(causes, names, strict=True)), list(states)
