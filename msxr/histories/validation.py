"""The one validator: what makes a set of rows a set of possible histories."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._messages import arrow, listed
from .graph import reachable
from .rows import NO_TRANSITION, Rows

_SHOWN = 10


class Problems:
    """Collects every kind of fault in a table, so that one error reports them all."""

    def __init__(self) -> None:
        self._reports: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._reports)

    def add(self, kind: str, where: NDArray, describe: Callable[[int], str], remedy: str) -> None:
        """Note the positions that the mask ``where`` marks, describing the first few."""
        positions = np.flatnonzero(where)
        if not len(positions):
            return
        lines = [f"{kind} ({len(positions):,}). {remedy}"]
        lines += [f"    {describe(position)}" for position in positions[:_SHOWN]]
        if len(positions) > _SHOWN:
            lines.append(f"    and {len(positions) - _SHOWN:,} more")
        self._reports.append("\n".join(lines))

    def raise_any(self) -> None:
        if self._reports:
            reports = "\n".join(f"- {text}" for text in self._reports)
            raise ValueError(f"The table does not describe valid histories.\n{reports}")


def place(subject: object, *rows: object) -> str:
    return f"subject {listed([subject])}, row{'s' if len(rows) > 1 else ''} {listed(rows)}"


def place_of_row(rows: Rows, i: int) -> str:
    return place(rows.ids[rows.subject[i]], rows.source[i])


def describe_row(rows: Rows, i: int) -> str:
    return f"{place_of_row(rows, i)}: {_span(rows, i)}"


def may_have_no_length(rows: Rows) -> NDArray:
    """In data that starts at 0, a subject's first row may also stop there."""
    return rows.is_first & (rows.start == 0) & (not (rows.start < 0).any())


def validate(rows: Rows, states: Sequence[str], allowed: NDArray, problems: Problems) -> None:
    """Add the faults of sorted rows to ``problems``. An origin below zero is a missing one."""
    timed = np.isfinite(rows.start) & np.isfinite(rows.stop)
    _check_rows(rows, states, allowed, timed, problems)
    _check_sequence(rows, states, allowed, timed & (rows.stop >= rows.start), problems)


def _span(rows: Rows, i: int) -> str:
    return f"({rows.start[i]:.12g}, {rows.stop[i]:.12g}]"


def _check_rows(
    rows: Rows, states: Sequence[str], allowed: NDArray, timed: NDArray, problems: Problems
) -> None:
    def times(i: int) -> str:
        return describe_row(rows, i)

    def move(i: int) -> str:
        return f"{times(i)}, {arrow((states[rows.origin[i]], states[rows.destination[i]]))}"

    problems.add(
        "Missing or infinite times",
        ~timed,
        times,
        "Fill them in. A stay without an event stops when its follow-up ends, and leaving such "
        "stays out would overstate every risk.",
    )
    problems.add("Stop before start", timed & (rows.stop < rows.start), times, "Correct the times.")
    problems.add(
        "Zero-length stays",
        timed & (rows.stop == rows.start) & ~may_have_no_length(rows),
        times,
        "Each ends in an event at the time of the event before it, or of entry. Choose: "
        "ties='separate' with a gap= below the unit of the times keeps both; ties='last' goes "
        "straight to the later state; ties='first' leaves the later event out.",
    )
    problems.add("Missing from_state", rows.origin < 0, times, "Every row needs a state.")
    moves = (rows.destination != NO_TRANSITION) & (rows.origin >= 0)
    stays = moves & (rows.origin == rows.destination)
    problems.add(
        "Transitions from a state to itself",
        stays & ~allowed[rows.origin, rows.origin],
        move,
        "If they mean no transition, pass censored='from_state'. If they are events that can "
        "happen again, pass recurrent=True.",
    )
    problems.add(
        "Undeclared transitions",
        moves & ~stays & ~allowed[rows.origin, rows.destination],
        move,
        "Add them to transitions=, or correct the rows.",
    )
    problems.add(
        "Sojourns entered after their row starts",
        rows.entered > rows.start,
        lambda i: f"{times(i)}, entered {rows.entered[i]:.12g}",
        "The entered= column holds the time of entry into the row's from_state.",
    )


def _check_sequence(
    rows: Rows, states: Sequence[str], allowed: NDArray, sound: NDArray, problems: Problems
) -> None:
    """Compare each row with the one after it."""
    ended_in = np.where(rows.destination == NO_TRANSITION, rows.origin, rows.destination)[:-1]
    began_in = rows.origin[1:]
    pair = (rows.subject[:-1] == rows.subject[1:]) & sound[:-1] & sound[1:]
    changed = pair & (ended_in != began_in) & (ended_in >= 0) & (began_in >= 0)

    def times(i: int) -> str:
        where = place(rows.ids[rows.subject[i]], rows.source[i], rows.source[i + 1])
        return f"{where}: {_span(rows, i)} and {_span(rows, i + 1)}"

    def jump(i: int) -> str:
        return f"{times(i)}, ends in {states[ended_in[i]]!r}, starts in {states[began_in[i]]!r}"

    problems.add(
        "Overlapping rows",
        pair & (rows.start[1:] < rows.stop[:-1]),
        times,
        "A subject is in one state at a time. Look for repeated rows, a shared id, or a column of "
        "starts that was not named.",
    )
    problems.add(
        "Rows that start in another state than the last one ended in",
        changed & (rows.start[1:] == rows.stop[:-1]),
        jump,
        "Record the transition, or correct the state. If the event can happen again, name it "
        "with recurrent=.",
    )
    problems.add(
        "Rows after a gap, in a state that the last one does not lead to",
        changed & (rows.start[1:] > rows.stop[:-1]) & ~reachable(allowed)[ended_in, began_in],
        jump,
        "Correct the state, or declare the unobserved transition in transitions=. If the event "
        "can happen again, name it with recurrent=.",
    )
