"""A panel made ready for one model: the intervals that it uses, in the form that formulas read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import arrow, listed
from ...design import expressions
from ...design.formula import Term, covariate_factors
from ...design.model_data import Missing, ModelData, in_rows
from ...design.strata import covariate
from ...histories.histories import histories_from_rows
from ...histories.panel.panel import Panel, scheme_of, visits_of
from ...histories.rows import DERIVED, NO_TRANSITION, Rows
from .intervals import VisitIntervals


@dataclass(frozen=True)
class IntervalData(ModelData):
    """A row for each interval, at risk for the ways out of every state that it may pass through."""

    occupied: NDArray = field(default_factory=lambda: np.zeros((0, 0), dtype=bool))

    @cached_property
    def rows_by_transition(self) -> list[NDArray]:
        by_state = [np.flatnonzero(column) for column in self.occupied.T]
        return [by_state[origin] for origin in self.ends[:, 0]]

    def follow_up(self) -> NDArray:
        last = [self.stop[column].max(initial=-np.inf) for column in self.occupied.T]
        return np.array([last])


def usable_intervals(
    panel: Panel, terms: Sequence[Sequence[Term]], missing: Missing
) -> tuple[VisitIntervals, IntervalData, NDArray]:
    """The intervals with the covariates that each transition's terms need, in both forms.

    The last result is (transitions, 2): how many were dropped of those at risk for each, and how
    many of these began and ended in its own two states.
    """
    needs = [_variables(transition_terms) for transition_terms in terms]
    table = _covariates(panel, [name for names in needs for name in names])
    intervals = VisitIntervals.of(visits_of(panel), scheme_of(panel))
    rows = _as_rows(panel, intervals, table)
    if (intervals.start < 0).any():
        raise ValueError(
            "A parametric intensity begins at time 0, but there are earlier visits "
            f"{in_rows(rows)(intervals.start < 0)}. Count time from an earlier origin=."
        )
    origins = np.nonzero(scheme_of(panel).allowed)[0]
    incomplete = np.zeros(len(intervals.start), dtype=bool)
    for transition, origin, names in zip(panel.transitions, origins, needs, strict=True):
        for name in names:
            lacking = rows.covariates[name].isna().to_numpy() & intervals.occupied[:, origin]
            if lacking.any() and missing == "raise":
                raise ValueError(
                    f"The covariate {name!r} is missing {in_rows(rows)(lacking)}, who may then be "
                    f"at risk for {arrow(transition)!r}. Fill the values in, or fit with "
                    "missing='drop', which leaves out the time from such a visit to the next."
                )
            incomplete |= lacking
    kept = intervals.without(incomplete)
    if not kept.any():
        raise ValueError(
            f"No visit that has a later one is complete for {listed(table.columns)}. Check those "
            "columns."
        )
    lost = intervals.take(~kept)
    dropped = np.column_stack([lost.occupied.sum(axis=0)[origins], direct_pairs(panel, lost)])
    if not kept.all():
        intervals, rows = intervals.take(kept), rows.take(kept)
    histories = histories_from_rows(rows, panel.states, panel.transitions, panel.time_unit)
    data = IntervalData.of(histories)
    assert isinstance(data, IntervalData)
    return intervals, replace(data, occupied=intervals.occupied), dropped


def _variables(terms: Sequence[Term]) -> list[str]:
    return [name for text in covariate_factors(terms) for name in expressions.variables(text)]


def _covariates(panel: Panel, names: Sequence[str]) -> pd.DataFrame:
    table = visits_of(panel).covariates
    if of_paths := [name for name in DERIVED if name in names and name not in table]:
        raise ValueError(
            f"{listed(of_paths)} depends on what happened between visits, which a panel does not "
            "show. Leave it out of the formula."
        )
    return pd.DataFrame({name: covariate(table, name) for name in names}, index=table.index)


def _as_rows(panel: Panel, intervals: VisitIntervals, table: pd.DataFrame) -> Rows:
    """Only their times and covariates are read. Their states do not describe a path."""
    visits = visits_of(panel)
    every_visit = Rows(
        ids=visits.ids,
        subject=visits.subject,
        start=visits.time,
        stop=np.roll(visits.time, -1),
        origin=scheme_of(panel).members.argmax(axis=1)[visits.label],
        destination=np.full(len(visits.time), NO_TRANSITION),
        entered=np.full(len(visits.time), np.nan),
        source=visits.source,
        covariates=table,
    )
    return every_visit.take(intervals.visit)


def direct_pairs(panel: Panel, intervals: VisitIntervals) -> NDArray:
    """By transition, the intervals that began in its origin and ended in its destination."""
    ends = zip(*np.nonzero(scheme_of(panel).allowed), strict=True)
    began = intervals.from_states & intervals.starts_run[:, None]
    return np.array([(began[:, a] & (intervals.label == b)).sum() for a, b in ends])


def interval_fingerprint(panel: Panel, intervals: VisitIntervals) -> str:
    """A short text that is the same for two fits exactly when they saw the same things."""
    visits, scheme = visits_of(panel), scheme_of(panel)
    # Names stand for the labels, so that the order of the states does not matter.
    names = [repr(sorted(np.array(scheme.states)[row].tolist())) for row in scheme.members]
    by_label = pd.util.hash_array(np.array(names, dtype=object))
    table = pd.DataFrame(
        {
            "id": visits.ids[visits.subject[intervals.visit]],
            "start": intervals.start,
            "stop": intervals.stop,
            "from": by_label[visits.label[intervals.visit]],
            "to": by_label[intervals.label],
            "dated": intervals.is_entry,
        }
    )
    hashes = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
    return sha256(hashes.tobytes() + repr(sorted(scheme.transitions)).encode()).hexdigest()[:32]
