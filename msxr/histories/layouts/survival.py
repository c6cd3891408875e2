"""The survival layout: one time and one status per row.

It holds one event, competing risks, or an event that recurs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._messages import listed, warn
from ...tables import columns
from ...tables.columns import MISSING, NO, YES, Headers, folded
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..options import Labels, SharedOptions
from ..rows import NO_TRANSITION
from ..subjects import read_subjects
from ..timescale import Timescale
from ..validation import place
from . import censoring
from .labels import LabelColumn, factor_order
from .long import previous_stops

INITIAL, EVENT = "alive", "event"


def read_survival(
    table: pd.DataFrame,
    headers: Headers,
    options: SharedOptions,
    *,
    censored: Labels | None,
    keep: str | Sequence[str],
) -> Assembled:
    if options.recurrent and "id" not in headers:
        raise ValueError("Recurrent events need id=, the column that joins a subject's rows.")
    times = map(headers.get, ("entry", "time"))
    scale = Timescale(table, times, options.origin, options.time_unit, headers.get("id"))
    status = LabelColumn.read(table, headers["event"])
    if censored is None:
        marks = _plain_marks(status, options.states)
    else:
        marks = _named_marks(status, columns.label_list(censored), options.states)
    causes = [text for text in status.labels if text not in marks]
    if options.states is None and (censored is None or marks):
        _warn_of_doubtful_causes(status, causes, marks, guessed=censored is None)
    if options.recurrent:
        names, states = _name_with_recurrence(status, causes, options)
    else:
        names, states = _name_causes(status, causes, options.states)

    ids, subject = read_subjects(table, headers.get("id"))
    used = [*headers.values(), *scale.headers]
    kept = columns.find_each(table, keep, "keep")
    if outcomes := [header for header in kept if header in (headers["time"], headers["event"])]:
        raise ValueError(
            f"keep= names {listed(outcomes)}, which is not known until a row ends and so cannot "
            "be a covariate of it. Leave it out of keep=."
        )
    draft = Draft(
        ids=ids,
        subject=subject,
        start=scale.read(headers["entry"]) if "entry" in headers else np.zeros(len(table)),
        stop=scale.read(headers["time"]),
        origin=np.zeros(len(table), dtype=np.intp),
        destination=status.recoded(names, states),
        labels=states,
        source=table.index.to_numpy(),
        covariates=columns.others(table, [header for header in used if header not in kept]),
        time_unit=scale.unit,
    )
    if options.recurrent and "entry" not in headers:
        draft.start = previous_stops(subject, draft.stop, draft.origin, draft.destination)
        _warn_of_gap_times(draft)
    if "" not in marks:
        draft.problems.add(
            f"Missing values in {status.name!r}",
            status.index == MISSING,
            lambda i: place(ids[subject[i]], draft.source[i]),
            f"Fill them in, or pass censored={[*marks, '']} if they mean no event.",
        )
    targets = states if options.recurrent else states[1:]
    transitions = [(states[0], target) for target in targets]
    return assemble(draft, replace(options, states=states, transitions=transitions))


def _is_code(text: str) -> bool:
    return text.isascii() and text.isdigit()


def _plain_marks(status: LabelColumn, states: Sequence[str] | None) -> list[str]:
    """The labels that plainly mean no event. The empty label stands for an empty cell."""
    initial = states[0] if states else INITIAL
    words = {folded(text) for text in status.labels}
    plain = (NO if words <= YES | NO else {"0", "no", "none"}) | {folded(initial)}
    marks = [
        text for text in status.labels if folded(text) in plain or columns.means_censored(text)
    ]
    causes = [text for text in status.labels if text not in marks]
    _check_initial_is_no_cause(status, marks, initial)
    strays = [text for text in causes if not _is_code(text)]
    has_codes = len(strays) < len(causes)
    if marks == ["0"] and strays and (has_codes or strays[0].startswith("-")):
        raise ValueError(
            f"Column {status.name!r} holds {listed(strays)} among its status codes. Correct those "
            "cells, or pass censored=0 if they are causes."
        )
    if marks or words <= YES:
        if censoring.marks_censoring(status):
            warn(
                f"In column {status.name!r}, 0 is taken as censoring, but the name suggests that "
                "0 is the event. Name the values that mean censored: censored=1, or censored=0."
            )
        return marks
    if zero := censoring.label_of_code_zero(status):
        return [zero]
    if not has_codes and status.has_blanks:
        return [""]
    cause = (
        "With 1/2 coding, 1 may mean censored or a first cause"
        if words == {"1", "2"}
        else "None of them plainly means censored"
    )
    raise ValueError(
        f"{status.holds()}. {cause}. Name with censored= the value that means no event. If every "
        "one of them is an event, pass censored=[]."
    )


def _check_initial_is_no_cause(status: LabelColumn, marks: list[str], initial: str) -> None:
    """A user who lists only the causes in states= would have the first one censored."""
    as_initial = [text for text in marks if folded(text) == folded(initial)]
    could_be_cause = as_initial and initial != INITIAL and folded(initial) not in NO
    if could_be_cause and (len(marks) > len(as_initial) or status.has_blanks):
        raise ValueError(
            f"{initial!r} is first in states=, so it is the initial state, but column "
            f"{status.name!r} holds it beside another mark of censoring. Put the initial state "
            "before the causes, or name every mark in censored=."
        )


def _named_marks(status: LabelColumn, values: list[str], states: Sequence[str] | None) -> list[str]:
    """The labels that ``censored=`` names. A misspelt one would turn censoring into a cause."""
    wanted = [value for value in values if value]
    matched = any(status.matching(value, states=states or ()) for value in wanted)
    # In a small group of coded rows it can happen that nobody has the code 0.
    zero_is_unused = wanted == ["0"] and all(map(_is_code, status.labels))
    if wanted and not matched and len(status.labels) > 1 and not zero_is_unused:
        raise ValueError(
            f"censored= names {listed(values)}, but column {status.name!r} holds only "
            f"{listed(status.labels)}. Name the value that means no event. If every one of them "
            "is an event, pass censored=[]."
        )
    marks = censoring.named_labels(status, "censored", wanted, states=states or ())
    return [*marks, ""] if "" in values else marks


def _warn_of_doubtful_causes(
    status: LabelColumn, causes: list[str], marks: list[str], *, guessed: bool
) -> None:
    if guessed and marks == [""] and not all(map(censoring.is_plain_event, causes)):
        warn(
            f"In column {status.name!r}, empty cells are taken as censoring and {listed(causes)} "
            "as causes of an event. If that is right, pass censored=''. If not, name in "
            "censored= every value that means no event."
        )
    elif len(causes) > 1 and (suspects := list(filter(censoring.is_doubtful, causes))):
        warn(
            f"In column {status.name!r}, {listed(suspects)} is taken as a cause of an event. Pass "
            f"censored={[*marks, *suspects]} if it means no event, or list it in states= if it "
            "is a cause."
        )


def _name_causes(
    status: LabelColumn, causes: list[str], states: Sequence[str] | None
) -> tuple[dict[str, str], list[str]]:
    """The state that each cause leads to, and all the states with the initial one first."""
    one_event = all(folded(text) in YES for text in causes)
    if states is None:
        if one_event:
            return dict.fromkeys(causes, EVENT), [INITIAL, EVENT]
        graph.respelled([INITIAL, *causes], None)
        order = factor_order(causes, status) or sorted(causes, key=graph.natural_key)
        return {text: text for text in causes}, [INITIAL, *order]
    if len(states) < 2:
        raise ValueError("states= lists the initial state and then one state for each cause.")
    aliases = [status.aliases.get(text, text) for text in causes]
    for spelling in (causes, aliases):
        names = graph.respelled(spelling, states)
        if set(names) <= set(states[1:]):
            return dict(zip(causes, names, strict=True)), list(states)
    if len(states) == 2 and (one_event or len(causes) == 1):
        return dict.fromkeys(causes, states[1]), list(states)
    for codes in (causes, aliases):
        if all(_is_code(code) and 0 < int(code) < len(states) for code in codes):
            names = [states[int(code)] for code in codes]
            return dict(zip(causes, names, strict=True)), list(states)
    raise ValueError(
        f"The causes {listed(causes)} do not match states={list(states)!r}. List the "
        "initial state and then each cause, by its label or in the place of its code."
    )


def _name_with_recurrence(
    status: LabelColumn, causes: list[str], options: SharedOptions
) -> tuple[dict[str, str], list[str]]:
    """As `_name_causes`, but a cause that recurs leads back to the initial state."""
    declared = options.states
    if declared and options.recurring and set(options.recurring) <= set(declared[1:]):
        names, _ = _name_causes(status, causes, declared)
        recurring_states = options.recurring
    else:
        recurring = _recurring_causes(status, causes, options.recurring)
        terminal = sorted(set(causes) - set(recurring), key=graph.natural_key)
        if declared is None:
            declared = [INITIAL, *(factor_order(terminal, status) or terminal)]
        if len(declared) == 1 + len(terminal):  # The event that recurs is not listed.
            in_code_order = all(map(_is_code, terminal)) and not set(terminal) <= set(declared)
            if in_code_order or not terminal:
                names = dict(zip(terminal, declared[1:], strict=True))
            else:
                names, _ = _name_causes(status, terminal, declared)
            return names | dict.fromkeys(recurring, declared[0]), declared
        names, _ = _name_causes(status, causes, declared)
        recurring_states = [names[text] for text in recurring]
        if any(map(censoring.means_death, " ".join(recurring_states).split())):
            raise ValueError(
                f"By its place in states=, {listed(recurring_states)} would be the event that "
                "recurs. List a name for every code in order, the one that recurs included."
            )
    names = {text: declared[0] if to in recurring_states else to for text, to in names.items()}
    return names, [state for state in declared if state not in recurring_states]


def _recurring_causes(status: LabelColumn, causes: list[str], named: list[str]) -> list[str]:
    if not named:
        if len(causes) > 1 and not all(folded(text) in YES for text in causes):
            raise ValueError(
                f"Column {status.name!r} holds the events {listed(causes)}. Name the one that "
                "recurs with recurrent=. The others then end follow-up."
            )
        return causes
    matches = [[text for text in status.matching(value) if text in causes] for value in named]
    if not all(matches):
        raise ValueError(
            f"recurrent= names {listed(named)}, but the events in column {status.name!r} are "
            f"{listed(causes) or 'none'}. Name the one that recurs."
        )
    return [text for labels in matches for text in labels]


def _warn_of_gap_times(draft: Draft) -> None:
    """Times since the last event, taken for times since 0, put censoring before later events."""
    latest = pd.Series(draft.stop).groupby(draft.subject).transform("max").to_numpy()
    is_last_in_table = ~pd.Series(draft.subject).duplicated(keep="last").to_numpy()
    early = is_last_in_table & (draft.destination == NO_TRANSITION) & (draft.stop < latest)
    if early.any():
        warn(
            f"The last rows of subjects {listed(draft.ids[draft.subject[early]])} are censored "
            "before their earlier rows end. Times must count from 0. If these count from the "
            "last event, add them up within each subject; clock='reset' then gives gap times."
        )
