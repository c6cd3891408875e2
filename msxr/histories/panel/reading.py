"""From a table of visits to sorted, validated visits."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING, Headers
from .. import graph
from ..layouts.labels import LabelColumn
from ..options import Graph, Label, Labels, TimeOrigin
from ..rounding import snapped
from ..subjects import read_subjects
from ..timescale import Timescale
from ..validation import Problems, place
from .validation import validate_visits
from .visits import ObservationScheme, VisitRows

# Labels that stand for any state but the absorbing ones, or a mapping from each to its states.
StateSets: TypeAlias = Labels | Mapping[Any, Labels]


def declare_scheme(
    states: Iterable[Label] | None,
    transitions: Graph | None,
    exact: Labels | None,
    censored: StateSets | None,
) -> ObservationScheme:
    """Check the options that say what can happen and how it is seen."""
    order, pairs = graph.declare(states, transitions, recurrent=True)
    if order is None or not pairs:
        raise ValueError(
            "Visits do not show which transitions are direct, so name those with transitions=, "
            "such as {'well': ['ill', 'dead'], 'ill': ['dead']}."
        )
    if loops := [origin for origin, destination in pairs if origin == destination]:
        raise ValueError(
            f"transitions= leads from {listed(loops)} to itself. Staying in a state is always "
            "allowed, so list only the other states that it leads to."
        )
    allowed = graph.adjacency(order, pairs)
    dated = _named_states("exact", () if exact is None else exact, order)
    can_return = np.diag(allowed @ graph.reachable(allowed))
    if repeatable := [state for state in dated if can_return[order.index(state)]]:
        raise ValueError(
            f"exact= names {listed(repeatable)}, which can be left and entered again, so a row "
            "there could be either an entry or a visit. Leave it out of exact=, or give each "
            "entry a state of its own. If every transition is dated, use msxr.Histories."
        )
    sets = _state_sets(censored, order, allowed)
    return ObservationScheme(tuple(order), graph.transitions_of(order, allowed), dated, sets)


def _named_states(option: str, given: Labels, states: list[str]) -> tuple[str, ...]:
    named = graph.respelled(columns.label_list(given), states)
    if unknown := [state for state in named if state not in states]:
        raise ValueError(f"{option}= names {listed(unknown)}, but the states are {listed(states)}.")
    return tuple(state for state in states if state in named)


def _state_sets(
    censored: StateSets | None, states: list[str], allowed: NDArray
) -> dict[str, tuple[str, ...]]:
    if censored is None:
        return {}
    if not isinstance(censored, Mapping):
        transient = [state for state, leads in zip(states, allowed, strict=True) if leads.any()]
        censored = dict.fromkeys(columns.label_list(censored), transient)
    sets = {
        columns.label(label): _named_states("censored", named, states)
        for label, named in censored.items()
    }
    for label, named in sets.items():
        if label in states or not named:
            raise ValueError(
                f"In censored=, {label!r} must be a label that is no state itself, and must stand "
                "for some states, as in {'alive': ['well', 'ill']}."
            )
    return sets


def read_visits(
    table: pd.DataFrame,
    headers: Headers,
    scheme: ObservationScheme,
    *,
    origin: TimeOrigin | None,
    time_unit: str,
) -> tuple[VisitRows, str, list[str]]:
    """The visits, the unit of their times, and notes on what was left out."""
    scale = Timescale(table, [headers["time"]], origin, time_unit, headers["id"])
    ids, subject = read_subjects(table, headers["id"])
    time, source = snapped(scale.read(headers["time"])), table.index.to_numpy()
    column = LabelColumn.read(table, headers["state"]).spelled_as(scheme.labels)
    label = columns.recoded(
        column.index, graph.respelled(column.labels, scheme.labels), scheme.labels
    )
    is_blank = column.index == MISSING
    if "" in scheme.censored:
        label[is_blank] = scheme.labels.index("")

    def where(i: int) -> str:
        return place(ids[subject[i]], source[i])

    problems = Problems()
    problems.add(
        "Missing or infinite times",
        ~np.isfinite(time),
        where,
        "Fill them in. A missed visit can be removed from the table, but removing a death would "
        "understate every risk.",
    )
    problems.add(
        "Missing states",
        (label == MISSING) & is_blank,
        where,
        "Remove the rows of missed visits. If the subject was known to be alive, pass "
        "censored='', which takes an empty cell as any state that is not absorbing.",
    )
    problems.add(
        "Undeclared states",
        (label == MISSING) & ~is_blank,
        lambda i: f"{where(i)}: {column.labels[column.index[i]]!r}",
        f"The states are {listed(scheme.states)}. Add the others to transitions=, or name in "
        "censored= a label that stands for several states.",
    )
    problems.raise_any()

    covariates = columns.others(table, [*headers.values(), *scale.headers])
    # A dated entry comes after a visit on the same day.
    order = np.lexsort((scheme.is_exact[label], time, subject))
    visits = VisitRows(ids, subject, time, label, source, covariates).take(order)
    validate_visits(visits, scheme)
    notes: list[str] = []
    visits = _informative(visits, scheme, notes)
    columns.warn_of_lookalikes(visits.covariates)
    return visits, scale.unit, notes


def _informative(visits: VisitRows, scheme: ObservationScheme, notes: list[str]) -> VisitRows:
    """From each subject's first known state to its first absorbing one."""
    is_known = scheme.members.sum(axis=1) == 1
    is_final = is_known & ~(scheme.members @ scheme.allowed).any(axis=1)
    # The likelihood is conditional on the first state, so that has to be a single one.
    too_early = ~visits.follows(is_known[visits.label])
    too_late = np.roll(visits.follows(is_final[visits.label]), 1) & ~visits.is_first
    if too_early.any():
        notes.append(f"Visits left out before a subject's first known state: {too_early.sum():,}.")
    if too_late.any():
        notes.append(f"Visits left out after an absorbing state: {too_late.sum():,}.")
    if (too_early | too_late).any():
        visits = visits.take(~too_early & ~too_late)
    if not (np.diff(visits.time) > 0)[~visits.is_first[1:]].any():
        raise ValueError(
            "No subject has a visit in a known state and a later one, so the table says nothing "
            "of transitions. Check that id= names the column of subjects."
        )
    if alone := int((visits.is_first & visits.is_last).sum()):
        notes.append(f"Subjects with one visit, who add nothing to a fit: {alone:,}.")
    return visits
