"""Events that a subject's row gives in columns of their own, and the end of its follow-up."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING
from .. import graph
from ..options import EndOfFollowUp, EventColumns
from ..rounding import snapped
from ..timescale import Timescale
from .censoring import read_status
from .labels import LabelColumn


@dataclass(frozen=True)
class Outcome:
    """The columns of one event."""

    time: Hashable
    status: Hashable | None
    codes: list[str] | None  # the values of the status that mean this event

    @classmethod
    def find(cls, table: pd.DataFrame, given: EventColumns | None, option: str) -> "Outcome":
        parts: Sequence = given if isinstance(given, tuple | list) else [given]
        if not 1 <= len(parts) <= 3:
            raise TypeError(
                f"{option}= gives each event a time column, a (time column, status column), or "
                "a (time column, status column, value that means the event)."
            )
        return cls(
            time=columns.find(table, parts[0], option),
            status=columns.find(table, parts[1], option) if len(parts) > 1 else None,
            codes=columns.label_list(parts[2]) if len(parts) > 2 else None,
        )

    def happened(self, table: pd.DataFrame, time: NDArray) -> NDArray:
        """1.0, 0.0, or NaN for a missing status. Without a status, a finite time is an event."""
        if self.status is None:
            return np.isfinite(time).astype(float)
        status = LabelColumn.read(table, self.status)
        if self.codes is None:
            return read_status(
                status,
                f"Name the value that means the event, as ({self.time!r}, {self.status!r}, value). "
                "If it is a second time column for one state, give each its own key: (from, to).",
            )
        matches = [status.matching(code) for code in self.codes]
        if not all(matches):
            raise ValueError(
                f"{status.holds()}, not {listed(self.codes)}. Name the value that means the event."
            )
        happened = status.rows_with(text for labels in matches for text in labels)
        return np.where(status.index == MISSING, np.nan, happened)


@dataclass(frozen=True)
class Ending:
    """The columns that ``end=`` names: those of each final state, and of plain censoring."""

    finals: dict[str, Outcome]
    last_seen: Hashable | None

    @classmethod
    def find(
        cls, table: pd.DataFrame, end: EndOfFollowUp | None, states: Sequence[str] | None
    ) -> "Ending":
        given = dict(end) if isinstance(end, Mapping) else {None: end}
        last_seen = given.pop(None, None)
        names = graph.respelled(columns.label_list(given), states)
        if states is not None and (unknown := [name for name in names if name not in states]):
            raise ValueError(f"end= names {listed(unknown)}, which is not in {listed(states)}.")
        outcomes = [Outcome.find(table, parts, "end") for parts in given.values()]
        return cls(
            dict(zip(names, outcomes, strict=True)),
            None if last_seen is None else columns.find(table, last_seen, "end"),
        )

    @property
    def times(self) -> list[Hashable]:
        headers = [self.last_seen, *(outcome.time for outcome in self.finals.values())]
        return [header for header in headers if header is not None]

    @property
    def headers(self) -> list[Hashable]:
        return [*self.times, *(outcome.status for outcome in self.finals.values())]

    def read(
        self, table: pd.DataFrame, scale: Timescale, subject: NDArray
    ) -> tuple[NDArray, NDArray]:
        """For each subject, when follow-up ends, and an index into ``finals`` or MISSING."""
        time = snapped(np.stack([scale.read(header) for header in self.times]))
        happened = np.zeros(time.shape)
        first_final = len(self.times) - len(self.finals)
        for k, outcome in enumerate(self.finals.values(), start=first_final):
            happened[k] = outcome.happened(table, time[k])
        time[~np.isfinite(time)] = np.nan
        event_time = np.fmin.reduce(np.where(happened == 1, time, np.nan))
        is_earliest = (happened == 1) & (time == event_time)
        has_event = (happened == 1).any(axis=0)
        end = np.where(has_event, event_time, np.fmin.reduce(time))
        final = np.where(has_event, is_earliest.argmax(axis=0) - first_final, MISSING)

        by_subject = np.zeros((2, subject.max(initial=-1) + 1))
        by_subject[:, subject] = end, final
        for fault, where, remedy in [
            ("lack a status", np.isnan(happened).any(axis=0), "Fill it in."),
            (
                "give no end of follow-up",
                np.isnan(end),
                "Every subject needs one. If another column has it, add it to end= under the "
                "key None.",
            ),
            ("give two final events at once", is_earliest.sum(axis=0) > 1, "Keep one of them."),
            (
                "differ between the rows of a subject",
                (by_subject[:, subject] != [end, final]).any(axis=0),
                "Give the end of follow-up on each of them.",
            ),
        ]:
            if where.any():
                rows = columns.rows_where(table[self.times[0]], where)
                raise ValueError(f"The columns of end= {fault} in {rows}. {remedy}")
        return by_subject[0], by_subject[1].astype(int)
