"""Tests on a Cox fit: of no effect, of proportional hazards, and of shared baselines."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_choice
from ...design.columns import GroupColumns
from ...design.formula import term_name
from ..common.chi_square import OVERALL, ChiSquare, chi_square_table
from ..common.risk_sets import RiskSets
from ..common.shared_baselines import Departures, sharing_groups
from ..common.statistics import TermLabel
from ..common.term_tests import wald_test
from .fitted_likelihood import FittedLikelihood, ScoreTerms
from .pieces import Piece, coefficients_of, make_piece, offset_columns

TimeTransform: TypeAlias = Literal["km", "rank", "identity", "linear", "log"]

_REMEDY = (
    "Where p is small, give the term a coefficient for each period with "
    "cox(..., varying={term: [times]}), or move a factor to strata=."
)


def _by_heading(model: FittedLikelihood) -> dict[str, NDArray]:
    """The coefficients under each heading of the summary."""
    if not model.labels:
        raise ValueError("This model has no coefficients to test. Give it a formula with some.")
    headings = np.array([heading for heading, _ in model.labels], dtype=object)
    return {heading: np.flatnonzero(headings == heading) for heading in dict.fromkeys(headings)}


def no_effect(model: FittedLikelihood) -> pd.DataFrame:
    hypotheses = _by_heading(model) | {OVERALL: np.arange(len(model.beta))}
    tests: dict[TermLabel, ChiSquare] = {}
    for heading, tested in hypotheses.items():
        affected = [x for x in model.linked if np.isin(tested, coefficients_of(x)).any()]
        pieces = [piece for linked in affected for piece in linked]
        involved = coefficients_of(pieces)
        free = np.setdiff1d(involved, tested)
        null = model.refit(pieces, free)

        tests[heading, "Wald"] = wald_test(model.statistics, tested)
        parts = (ScoreTerms.of(p, null, np.searchsorted(involved, p.coefficients)) for p in pieces)
        scores = model.scores(parts, len(involved)).given(np.searchsorted(involved, free))
        tests[heading, "score"] = scores.test(np.searchsorted(involved, tested))
        if not model.robust:
            gain = _log_likelihood(pieces, model.beta) - _log_likelihood(pieces, null)
            tests[heading, "likelihood ratio"] = ChiSquare(2 * gain, len(tested))
    return chi_square_table(tests, "test")


def _log_likelihood(pieces: Sequence[Piece], beta: NDArray) -> float:
    return sum(p.likelihood.log_likelihood(p.likelihood.sums(beta[p.coefficients])) for p in pieces)


def proportional_hazards(model: FittedLikelihood, time_transform: TimeTransform) -> pd.DataFrame:
    check_choice("time_transform", time_transform, get_args(TimeTransform))
    by_heading, size = _by_heading(model), len(model.beta)

    def parts() -> Iterator[ScoreTerms]:
        """The model's own columns, followed by each one's product with g(t)."""
        for linked in model.linked:
            scale = _time_scale(model, linked, time_transform)
            for piece in linked:
                columns, g = np.arange(len(piece.coefficients)), scale(piece.likelihood.sets.times)
                terms = [(columns, np.ones(len(g))), (columns, g)]
                places = np.append(piece.coefficients, size + piece.coefficients)
                yield ScoreTerms(piece, model.beta[piece.coefficients], terms, places)

    scores = model.scores(parts(), 2 * size).given(np.arange(size))
    term = np.empty(size, dtype=object)
    for piece in model.pieces:
        columns = piece.block.only(~offset_columns(piece.block)).columns
        term[piece.coefficients] = [term_name(column.term) for column in columns]
    hypotheses: dict[TermLabel, NDArray] = {}
    for heading, numbers in by_heading.items():
        hypotheses |= {(heading, name): numbers[term[numbers] == name] for name in term[numbers]}
        hypotheses[heading, OVERALL] = numbers
    hypotheses[OVERALL, OVERALL] = np.arange(size)
    tests = {
        label: scores.test(size + numbers[~model.infinite[numbers]])
        for label, numbers in hypotheses.items()
    }
    table = chi_square_table(tests, "term")
    table.attrs["remedy"] = _REMEDY
    return table


def _time_scale(
    model: FittedLikelihood, linked: Sequence[Piece], time_transform: str
) -> Callable[[NDArray], NDArray]:
    """As in R's cox.zph, g comes from all the rows of the linked groups, whatever their strata."""
    members = dict.fromkeys(k for piece in linked for k in piece.block.members)
    row, _, event = model.data.episodes(list(members))
    start, stop, frequency = model.data.start[row], model.data.stop[row], model.frequency(row)
    times, at = np.unique(stop[event], return_inverse=True)
    events = np.bincount(at, frequency[event])
    if time_transform == "km":
        survival = np.cumprod(1 - events / RiskSets.at(times, start, stop).total(frequency))
        values = 1 - np.append(1.0, survival[:-1])
    elif time_transform == "rank":
        stops, place = np.unique(stop, return_inverse=True)
        tied = np.bincount(place, frequency)
        values = (np.cumsum(tied) - tied / 2)[np.searchsorted(stops, times)]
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


def shared_baselines(model: FittedLikelihood, degree: int) -> pd.DataFrame:
    groups, size = model.statistics.groups, len(model.beta)
    sharing = sharing_groups(groups, model.statistics.events, degree)
    parts: list[ScoreTerms] = []
    hypotheses: dict[TermLabel, NDArray] = {}
    for g in sharing:
        departures, group_parts = _departures(model, g, degree, first_place=size)
        parts += group_parts
        for kind, added in departures.hypotheses().items():
            hypotheses[groups[g].name, kind] = size + added
        size += departures.added
    # Other transitions inform the coefficients that they have in common with these.
    for linked in model.linked:
        if any(piece.group in sharing for piece in linked):
            others = [piece for piece in linked if piece.group not in sharing]
            parts += [ScoreTerms.of(piece, model.beta, piece.coefficients) for piece in others]

    scores = model.scores(parts, size).given(np.arange(len(model.beta)))
    hypotheses |= {
        (OVERALL, kind): np.concatenate([hypotheses[groups[g].name, kind] for g in sharing])
        for _, kind in hypotheses
    }
    return chi_square_table(
        {label: scores.test(added) for label, added in hypotheses.items()}, "test"
    )


def _departures(
    model: FittedLikelihood, group: int, degree: int, *, first_place: int
) -> tuple[Departures, list[ScoreTerms]]:
    """The columns by which a group's transitions could differ, and each piece with them added."""
    data, pieces = model.data, [piece for piece in model.of_group(group) if piece.has_events]
    members, (row, member, event) = pieces[0].block.members, pieces[0].episodes
    centres = {
        column: centre
        for piece in pieces
        for column, centre in zip(piece.block.columns, piece.block.centre, strict=True)
        if not column.is_offset
    }
    every_column = GroupColumns(members, tuple(centres), np.array(list(centres.values())))
    z = model.design.matrix(data, every_column)
    events = data.stop[row[event]], model.frequency(row[event])
    departures = Departures.of(z, member, len(members), *events, degree)
    parts = []
    for piece in pieces:
        matrix = np.hstack([model.design.matrix(data, piece.block), departures.matrix])
        options, width = model.statistics.options, len(piece.coefficients)
        wider = make_piece(data, options, group, piece.block, matrix, piece.coefficients)
        parts.append(
            ScoreTerms(
                wider,
                np.pad(model.beta[piece.coefficients], (0, departures.matrix.shape[1])),
                departures.terms(wider.likelihood.sets.times, after=width),
                np.append(piece.coefficients, first_place + np.arange(departures.added)),
            )
        )
    return departures, parts
