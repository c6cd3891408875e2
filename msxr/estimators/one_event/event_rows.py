"""The rows at risk of one event, from a table or from histories."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ..._types import Table
from ...histories.histories import Histories, absorbing_states, recurring_states, rows_of
from ...histories.options import Labels, TiedEvents, TimeOrigin
from ...histories.panel.panel import refuse_panel
from ...tables import columns
from ...tables.reader import as_table


@dataclass(frozen=True)
class TableLayout:
    """The options of ``Histories.from_survival`` that the one-event fits pass on."""

    time: str = "t"
    event: str = "status"
    entry: str | None = None
    id: str | Literal[False] | None = None
    censored: Labels | None = None
    ties: TiedEvents = "raise"
    gap: float | None = None
    origin: TimeOrigin | None = None
    time_unit: str = "unspecified"

    def options(self) -> dict:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class EventRows:
    """Rows sorted by subject and time, each at risk on (start, stop]."""

    subject: NDArray  # an index into `ids`
    ids: NDArray  # each subject's own label
    start: NDArray
    stop: NDArray
    event: NDArray
    covariates: pd.DataFrame
    time_unit: str
    recurrent: bool  # whether a subject can be at risk again straight after an event

    def take(self, keep: NDArray) -> "EventRows":
        """The rows that a mask selects. The subjects keep their numbers."""
        if keep.all():
            return self
        return replace(
            self,
            subject=self.subject[keep],
            start=self.start[keep],
            stop=self.stop[keep],
            event=self.event[keep],
            covariates=self.covariates[keep],
        )

    def where(self, bad: NDArray) -> str:
        """Words that name the subjects of some rows, for a message."""
        return f"for subjects {listed(self.ids[np.unique(self.subject[bad])])}"


def first_events(
    source: Table | Histories, layout: TableLayout, *, to_state: Labels | None
) -> EventRows:
    """Each subject's rows up to its first event."""
    refuse_panel(source)
    if isinstance(source, Histories):
        _refuse_layout(layout)
        histories = source
    else:
        try:
            histories = _read_causes(source, layout, to_state)
        except ValueError as error:
            if "recurrent=" not in str(error):
                raise
            # The reader's remedy is an option that kaplan_meier does not have.
            raise ValueError(
                f"{error}\nFor the time to the first of several events, give kaplan_meier the "
                "result of Histories.from_survival(..., recurrent=True). To count them all, "
                "give this table to nelson_aalen."
            ) from None
    return _select(histories, from_state=None, to_state=to_state, only_first=True)


def every_event(
    source: Table | Histories,
    layout: TableLayout,
    *,
    from_state: Labels | None,
    to_state: Labels | None,
) -> EventRows:
    """Every row at risk of the event, which a subject may have more than once."""
    refuse_panel(source)
    if isinstance(source, Histories):
        _refuse_layout(layout)
        histories = source
        if to_state is None:
            _refuse_two_kinds_of_event(histories)
    elif isinstance(layout.id, str):
        histories = _read_recurrent(source, layout, from_state, to_state)
        from_state = to_state = None
    else:
        histories = _read_causes(source, layout, to_state)
    return _select(histories, from_state=from_state, to_state=to_state, only_first=False)


def _refuse_layout(layout: TableLayout) -> None:
    defaults = asdict(TableLayout())
    given = [
        name
        for name, value in layout.options().items()
        if not np.array_equal(value, defaults[name])
    ]
    if given:
        raise ValueError(
            f"The options {listed(given)} describe a table, and Histories are already read. "
            "Leave them out, and name the event with to_state=."
        )


def _refuse_two_kinds_of_event(histories: Histories) -> None:
    recurring = [histories.states[state] for state in recurring_states(histories)]
    final = [histories.states[state] for state in absorbing_states(histories)]
    if recurring and final:
        raise ValueError(
            f"These histories have a recurrent event and a final one. Pass to_state={recurring!r} "
            f"for the rate of recurrence, or to_state={final!r} for the hazard of the final event. "
            "The mean number of recurrences is aalen_johansen(histories).expected_transitions()."
        )


def _read_causes(table: Table, layout: TableLayout, to_state: Labels | None) -> Histories:
    histories = Histories.from_survival(table, **layout.options())
    if to_state is None and len(histories.states) > 2:
        raise ValueError(
            f"Column {layout.event!r} holds several causes: {listed(histories.states[1:])}. "
            "Name those that count as the event with to_state=; the others then censor. For the "
            "probability of each cause, use msxr.aalen_johansen."
        )
    return histories


def _read_recurrent(
    source: Table, layout: TableLayout, from_state: Labels | None, to_state: Labels | None
) -> Histories:
    """Histories of one state, in which the causes of ``to_state`` recur and others are ignored.

    Rows may go on after any cause, so the statuses are first read apart from the times.
    """
    table = as_table(source, text=[str(layout.id)])
    header = columns.find(table, layout.event, "event")
    time, position = f"{header} time", f"{header} position"
    statuses = table[[header]].assign(**{time: 1.0, position: np.arange(len(table))})
    status_layout = TableLayout(time=time, event=header, id=False, censored=layout.censored)
    try:
        causes = _read_causes(statuses, status_layout, to_state)
    except ValueError as error:
        if "Missing values" in str(error):
            # Above, each row stood for a subject. With the ids, the message names the real ones.
            Histories.from_survival(table, recurrent=True, **layout.options())
        raise
    by_row = _select(causes, from_state=from_state, to_state=to_state, only_first=False)
    is_event = np.zeros(len(table), dtype=int)
    is_event[by_row.covariates[position].to_numpy()] = by_row.event

    # Under a new name, the column loses the labels that a file may have declared for its codes.
    recoded = table.drop(columns=header).assign(**{f"{header} recurs": is_event})
    options = replace(layout, event=f"{header} recurs", censored=0).options()
    return Histories.from_survival(recoded, recurrent=True, keep=str(layout.id), **options)


def _state_numbers(histories: Histories, option: str, value: Labels) -> list[int]:
    labels = columns.label_list(value)
    if not labels or not set(labels) <= set(histories.states):
        raise ValueError(f"{option}={value!r} must name states among {listed(histories.states)}.")
    return [histories.states.index(label) for label in labels]


def _select(
    histories: Histories, *, from_state: Labels | None, to_state: Labels | None, only_first: bool
) -> EventRows:
    rows = rows_of(histories)
    final, recurring = absorbing_states(histories), recurring_states(histories)
    if to_state is not None:
        targets = _state_numbers(histories, "to_state", to_state)
    elif final or recurring:
        targets = final or recurring
    else:
        raise ValueError("These histories have no absorbing state. Name the event with to_state=.")
    event = np.isin(rows.destination, targets)
    # Whoever is in a target state has had the event, and is at risk only if it can recur there.
    has_arrived = np.isin(rows.origin, np.setdiff1d(targets, recurring))
    if from_state is None:
        keep = ~has_arrived & ~np.isin(rows.origin, final)
    else:
        keep = np.isin(rows.origin, _state_numbers(histories, "from_state", from_state))
    if only_first:
        reached = event | has_arrived
        reached_before: NDArray = np.cumsum(reached) - reached
        keep &= reached_before == reached_before[np.searchsorted(rows.subject, rows.subject)]
    if not keep.any():
        raise ValueError("Nobody is ever at risk of this event. Check from_state= and to_state=.")
    all_rows = EventRows(
        subject=rows.subject,
        ids=rows.ids,
        start=rows.risk_start,
        stop=rows.stop,
        event=event,
        covariates=rows.covariates,
        time_unit=histories.time_unit,
        recurrent=not only_first and bool(set(targets) & set(recurring)),
    )
    return all_rows.take(keep)
