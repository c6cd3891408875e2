"""The rows at risk of one event, from a table or from histories."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...histories.histories import Histories
from ...tables import columns
from ...tables.reader import as_table


@dataclass(frozen=True)
class EventRows:
    subject: NDArray  # an index
    ids: NDArray  # each subject's own label
    start: NDArray
    stop: NDArray
    event: NDArray
    covariates: pd.DataFrame
    time_unit: str


def read(
    table: Any, layout: dict[str, Any], *, from_state: Any, to_state: Any, recurrent: bool
) -> EventRows:
    """``layout`` holds the options of ``Histories.from_survival``."""
    if isinstance(table, Histories):
        defaults = Histories.from_survival.__kwdefaults__ or {}
        if given := [name for name, value in layout.items() if value != defaults[name]]:
            raise ValueError(
                f"The options {listed(given)} describe a table, and Histories are already read. "
                "Leave them out, and name the event with to_state=."
            )
        return _select(table, from_state, to_state, recurrent)
    if recurrent and layout["id"] is not None:
        return _repeated(as_table(table), layout, from_state, to_state)
    return _select(_one_cause(table, layout, to_state), from_state, to_state, recurrent)


def _one_cause(table: Any, layout: dict[str, Any], to_state: Any) -> Histories:
    histories = Histories.from_survival(table, **layout)
    if to_state is None and len(histories.states) > 2:
        raise ValueError(
            f"Column {layout['event']!r} holds several causes: {listed(histories.states[1:])}. "
            "Name those that count as the event with to_state=; the others then censor. For the "
            "probability of each cause, use msxr.aalen_johansen."
        )
    return histories


def _repeated(
    table: pd.DataFrame, layout: dict[str, Any], from_state: Any, to_state: Any
) -> EventRows:
    """Rows that go on after an event, which one history cannot hold."""
    apart = _one_cause(table, layout | {"id": None}, to_state)
    rows = _select(apart, from_state, to_state, recurrent=True)
    # With the events blanked out, the validator sees each subject's overlaps.
    blank = table.copy(deep=False)
    blank[columns.find(table, layout["event"], "event")] = 0
    options: dict[str, Any] = layout | {"censored": None}
    Histories.from_survival(blank, **options)
    subject, ids = pd.factorize(rows.covariates[columns.find(table, layout["id"], "id")])
    return replace(rows, subject=subject, ids=np.asarray(ids))


def state_indices(histories: Histories, option: str, value: Any) -> list[int]:
    labels = columns.label_list(value)
    if not labels or not set(labels) <= set(histories.states):
        raise ValueError(f"{option}={value!r} must name states among {listed(histories.states)}.")
    return [histories.states.index(label) for label in labels]


def absorbing(histories: Histories) -> list[int]:
    left = {origin for origin, _ in histories.transitions}
    return [index for index, state in enumerate(histories.states) if state not in left]


def _select(histories: Histories, from_state: Any, to_state: Any, recurrent: bool) -> EventRows:
    rows, final = histories._rows, absorbing(histories)
    if to_state is None and not final:
        raise ValueError("These histories have no absorbing state. Name the event with to_state=.")
    targets = final if to_state is None else state_indices(histories, "to_state", to_state)
    event, inside = np.isin(rows.destination, targets), np.isin(rows.origin, targets)
    if from_state is not None:
        keep = np.isin(rows.origin, state_indices(histories, "from_state", from_state))
    else:
        keep = ~inside & ~np.isin(rows.origin, final)
    if not recurrent:
        reached = event | inside
        earlier: NDArray = np.cumsum(reached) - reached
        keep &= earlier == earlier[np.searchsorted(rows.subject, rows.subject)]
    if not keep.any():
        raise ValueError("Nobody is ever at risk of this event. Check from_state= and to_state=.")
    return EventRows(
        subject=rows.subject[keep],
        ids=rows.ids,
        start=rows.start[keep],
        stop=rows.stop[keep],
        event=event[keep],
        covariates=rows.covariates if keep.all() else rows.covariates[keep],
        time_unit=histories.time_unit,
    )
