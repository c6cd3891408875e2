"""Tests on a Cox fit: of no effect, of proportional hazards, and of shared baselines."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_choice
from ..common.chi_square import OVERALL, ChiSquare, quadratic_form, table_of
from ..common.risk_sets import RiskSets
from ..common.shared_baselines import Departures, sharing_groups
from ..common.statistics import Label
from .likelihoods import Added, CoxRows
from .newton import total_slopes
from .partial_likelihood import Piece

_TIME_SCALES = ("km", "rank", "identity", "linear", "log")


def _by_name(rows: CoxRows) -> dict[str, NDArray]:
    """The coefficients under each heading of the summary."""
    if not rows.labels:
        raise ValueError("This model has no coefficients to test. Give it a formula with some.")
    names = np.array([name for name, _ in rows.labels], dtype=object)
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names)}


def no_effect(rows: CoxRows) -> pd.DataFrame:
    hypotheses = _by_name(rows) | {OVERALL: np.arange(len(rows.beta))}
    pieces = {g: rows.informative(g) for clan in rows.linked_groups for g in clan}
    found: dict[Label, ChiSquare] = {}
    for name, tested in hypotheses.items():
        linked_groups = [
            clan for clan in rows.linked_groups if np.isin(tested, rows.columns_of(clan)).any()
        ]
        groups = [g for clan in linked_groups for g in clan]
        own, involved = rows.columns_of(groups), [p for g in groups for p in pieces[g]]
        null, free = np.zeros(len(rows.beta)), np.setdiff1d(own, tested)
        if len(free):
            null[free] = rows.refit(groups, free).beta

        wald = quadratic_form(rows.beta[tested], rows.statistics.covariance[np.ix_(tested, tested)])
        found[name, "Wald"] = (
            wald._replace(statistic=np.nan) if rows.infinite[tested].any() else wald
        )
        parts = (_plain(p, null, np.searchsorted(own, p.columns)) for p in involved)
        scores = rows.scores(parts, len(own)).given(np.searchsorted(own, free))
        found[name, "score"] = scores.test(np.searchsorted(own, tested))
        if not rows.robust:
            likelihoods = [(p.likelihood, p.columns) for p in involved]
            best, least = (total_slopes(likelihoods, b).log_likelihood for b in (rows.beta, null))
            found[name, "likelihood ratio"] = ChiSquare(2 * (best - least), len(tested))
    return table_of(found, "test")


def _plain(piece: Piece, beta: NDArray, places: NDArray) -> Added:
    term = np.arange(len(piece.columns)), np.ones(len(piece.likelihood.sets.times))
    return Added(piece, beta[piece.columns], [term], places)


def proportional_hazards(rows: CoxRows, time_transform: str) -> pd.DataFrame:
    check_choice("time_transform", time_transform, _TIME_SCALES)
    by_name, size = _by_name(rows), len(rows.beta)

    def parts() -> Iterator[Added]:
        for clan in rows.linked_groups:
            scale = _time_scale(rows, clan, time_transform)
            for piece in (piece for g in clan for piece in rows.informative(g)):
                own, g = np.arange(len(piece.columns)), scale(piece.likelihood.sets.times)
                terms = [(own, np.ones(len(g))), (own, g)]
                places = np.append(piece.columns, size + piece.columns)
                yield Added(piece, rows.beta[piece.columns], terms, places)

    scores = rows.scores(parts(), 2 * size).given(np.arange(size))
    term = np.empty(size, dtype=object)
    for block, columns in zip(rows.blocks, rows.columns, strict=True):
        term[columns] = [":".join(column.term).replace("`", "") for column in block.columns]
    hypotheses: dict[Label, NDArray] = {}
    for name, own in by_name.items():
        hypotheses |= {(name, text): own[term[own] == text] for text in term[own]}
        hypotheses[name, OVERALL] = own
    hypotheses[OVERALL, OVERALL] = np.arange(size)
    found = {key: scores.test(size + own[~rows.infinite[own]]) for key, own in hypotheses.items()}
    return table_of(found, "term")


def _time_scale(
    rows: CoxRows, clan: Sequence[int], time_transform: str
) -> Callable[[NDArray], NDArray]:
    """As R's cox.zph: from all of the clan's rows, whatever their strata and weights."""
    episodes = rows.data.episodes([k for g in clan for k in rows.blocks[g].members])
    start, stop = rows.data.start[episodes.row], rows.data.stop[episodes.row]
    times, events = np.unique(stop[episodes.event], return_counts=True)
    if time_transform == "km":
        survival = np.cumprod(1 - events / RiskSets.at(times, start, stop).count())
        values = 1 - np.append(1.0, survival[:-1])
    elif time_transform == "rank":
        ordered = np.sort(stop)
        values = (np.searchsorted(ordered, times) + np.searchsorted(ordered, times, "right")) / 2
    elif time_transform == "log":
        if times[0] <= 0:
            raise ValueError(
                f"An event at time {times[0]:g} has no log. Use time_transform='rank'."
            )
        values = np.log(times)
    else:
        values = times
    values = values - np.average(values, weights=events)
    return lambda wanted: values[np.searchsorted(times, wanted)]


def shared_baselines(rows: CoxRows, degree: int) -> pd.DataFrame:
    groups, known = rows.statistics.groups, len(rows.beta)
    sharing = sharing_groups(groups, rows.statistics.events, degree)
    parts, size = [], known
    hypotheses: dict[Label, NDArray] = {}
    for g in sharing:
        members = groups[g].members
        episodes = rows.data.episodes(members)
        times = rows.data.stop[episodes.row[episodes.event]]
        extra = Departures.of(rows.matrix(g), episodes.member, len(members), times, degree)
        places = np.append(rows.columns[g], size + np.arange(extra.added))
        beta = np.pad(rows.beta[rows.columns[g]], (0, extra.matrix.shape[1] - extra.width))
        for piece in rows.informative(g, extra.matrix):
            parts.append(Added(piece, beta, extra.terms(piece.likelihood.sets.times), places))
        hypotheses |= {(groups[g].name, k): size + own for k, own in extra.hypotheses().items()}
        size += extra.added
    # Other transitions inform the coefficients that they have in common with these.
    linked = {g for clan in rows.linked_groups if set(clan) & set(sharing) for g in clan} - set(
        sharing
    )
    parts += [_plain(p, rows.beta, p.columns) for g in sorted(linked) for p in rows.informative(g)]

    scores = rows.scores(parts, size).given(np.arange(known))
    hypotheses |= {
        (OVERALL, kind): np.concatenate([hypotheses[groups[g].name, kind] for g in sharing])
        for _, kind in hypotheses
    }
    return table_of({key: scores.test(own) for key, own in hypotheses.items()}, "test")
