"""Whether one fit is a special case of another, as a likelihood-ratio test needs.

Its distributions must be special cases, and the larger model must be able to give every linear
predictor that it gives. That has to hold for all transitions and periods at once, since they may
share coefficients.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._labels import Transition
from ..._messages import arrow, listed, warn
from ...design.columns import GroupColumns
from ...design.model_data import ModelData
from ..fitted_model import FittedModel
from ..parametric.model import without_curves
from .risk_sets import RiskSets

# A larger model may fall short of a smaller one by this share of the log likelihood, by rounding.
_ROUNDING = 1e-9
_LEFT_BY_ROUNDING = 1e-6  # the share of a column that its regression on the others may leave
_MOST_PAIRS_CHECKED = 5000


def why_not_nested(both: str, small: FittedModel, large: FittedModel) -> str | None:
    """A reason, or None if they are nested. ``both`` names the two fits in a warning."""
    if small.statistics.parameters == large.statistics.parameters:
        return "they have the same number of parameters"
    if small.statistics.likelihood == "full" and not _has_special_distributions(small, large):
        return "its distributions are no special cases of the larger model's"
    predictors, data = (_Predictor(small), _Predictor(large)), _shared_rows(small, large)
    parts = _by_column_name(*predictors) if data is None else _by_pair_of_rows(*predictors, data)
    is_spanned = _is_spanned(list(parts))
    if not is_spanned and (lacking := _lacking_covariates(small, large)):
        return lacking
    if not is_spanned and data is not None:
        return "no coefficients of the larger model give its terms, periods and offsets"
    least, most = (fitted.statistics.total_log_likelihood for fitted in (small, large))
    if most < least - _ROUNDING * max(abs(least), 1e3):
        return "its likelihood is the higher, though it has fewer parameters"
    if not is_spanned:
        warn(
            f"Of {both}, the first has terms that the second lacks, and without the same rows at "
            "hand they cannot be compared. The test holds only if the second can express them, as "
            "ns(age, df=3) can express age."
        )
    return None


def _has_special_distributions(small: FittedModel, large: FittedModel) -> bool:
    def by_transition(fitted: FittedModel) -> dict[Transition, tuple[str, ...]]:
        pairs = zip(fitted.statistics.groups, fitted.statistics.families, strict=False)
        return {fitted.transitions[k]: family for group, family in pairs for k in group.members}

    ours, theirs = by_transition(small), by_transition(large)
    return bool(ours) and all(family[0] in theirs.get(t, ()) for t, family in ours.items())


def _lacking_covariates(small: FittedModel, large: FittedModel) -> str | None:
    for k, transition in enumerate(small.transitions):
        in_large = large.design.variables_of(large.transitions.index(transition))
        if only_small := sorted(small.design.variables_of(k) - in_large):
            names = listed(only_small)
            return f"for {arrow(transition)!r} it has {names}, which the larger model lacks"
    return None


def _shared_rows(small: FittedModel, large: FittedModel) -> ModelData | None:
    """None if either fit has no rows, or if theirs are split or ordered differently."""
    ours, theirs = small.data, large.data
    if ours is None or theirs is None or small.transitions != large.transitions:
        return None
    for our_rows, their_rows in zip(
        ours.rows_by_transition, theirs.rows_by_transition, strict=True
    ):
        same_starts = np.array_equal(ours.start[our_rows], theirs.start[their_rows])
        if not (same_starts and np.array_equal(ours.stop[our_rows], theirs.stop[their_rows])):
            return None
    return theirs


class _Predictor:
    """How a fit's linear predictor follows from its coefficients. Offsets take a last one."""

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, self.size = fitted, fitted.statistics.parameters + 1
        regression = without_curves(fitted) if fitted.statistics.likelihood == "full" else fitted
        baselines = regression.increments.baselines[0]
        self._blocks = list(zip(fitted.design.constant, baselines, strict=False))

    @property
    def edges(self) -> list[float]:
        """The times at which its coefficients may change."""
        return [edge for block, _ in self._blocks for edge in block.period]

    def at(self, transition: Transition, time: float) -> tuple[GroupColumns, NDArray]:
        """The columns that act at a time, and (columns, size) which coefficient each one has."""
        k = self.fitted.transitions.index(transition)
        block, baseline = next(
            (block, baseline)
            for block, baseline in self._blocks
            if k in block.members and block.period[0] < time <= block.period[1]
        )
        return block, (baseline.columns[:, None] == np.arange(self.size)).astype(float)


def _periods(small: _Predictor, large: _Predictor) -> list[tuple[float, float]]:
    return list(pairwise(sorted({*small.edges, *large.edges})))


def _by_pair_of_rows(
    small: _Predictor, large: _Predictor, data: ModelData
) -> Iterator[tuple[NDArray, NDArray]]:
    """How the differences between the rows that a likelihood compares depend on coefficients."""
    for group in large.fitted.statistics.groups:
        row, _, event = data.episodes(group.members)
        start, stop = data.start[row], data.stop[row]
        for opens, closes in _periods(small, large):
            in_period = event & (opens < stop) & (stop <= closes)
            if not in_period.any():
                continue
            if large.fitted.statistics.likelihood == "partial":
                sets = RiskSets.at_events(start, stop, in_period, data.stratum[row])
                one, other = _with_a_case(sets, np.flatnonzero(in_period))
            else:  # A distribution has a level of its own, so any one row serves as the reference.
                one, other = np.arange(len(row)), np.zeros(len(row), dtype=int)
            sample = slice(None, None, len(one) // _MOST_PAIRS_CHECKED + 1)
            differences, coefficients = [], []
            for predictor in (small, large):
                fitted = predictor.fitted
                block, of_columns = predictor.at(fitted.transitions[group.members[0]], closes)
                matrix = fitted.design.matrix(fitted.data_for("compare"), block)
                differences.append(matrix[one[sample]] - matrix[other[sample]])
                coefficients.append(of_columns)
            # This triangle keeps every linear relation between the columns, in a few rows.
            triangle = np.asarray(np.linalg.qr(np.hstack(differences), mode="r"))
            ours, theirs = np.split(triangle, [len(coefficients[0])], axis=1)
            yield ours @ coefficients[0], theirs @ coefficients[1]


def _with_a_case(sets: RiskSets, failed: NDArray) -> tuple[NDArray, NDArray]:
    """Pair each row with one that has an event in its first risk set, and with one in its last."""
    case = np.zeros(len(sets.times), dtype=int)
    case[sets.past[failed] - 1] = failed
    rows = np.flatnonzero(sets.first < sets.past)
    return np.tile(rows, 2), case[np.append(sets.first[rows], sets.past[rows] - 1)]


def _by_column_name(small: _Predictor, large: _Predictor) -> Iterator[tuple[NDArray, NDArray]]:
    """Without rows, columns are known to be the same only if their names are."""
    for transition in large.fitted.transitions:
        for _, closes in _periods(small, large):
            sides = [predictor.at(transition, closes) for predictor in (small, large)]
            names = sorted({column.name for block, _ in sides for column in block.columns})
            ours, theirs = (
                np.eye(len(names))[:, [names.index(column.name) for column in block.columns]]
                @ of_columns
                for block, of_columns in sides
            )
            yield ours, theirs


def _is_spanned(parts: list[tuple[NDArray, NDArray]]) -> bool:
    """Whether the larger model's columns give the smaller's, and the difference of the offsets."""
    if not parts:
        return True
    wanted, given = (np.vstack(matrices) for matrices in zip(*parts, strict=True))
    allowed = _LEFT_BY_ROUNDING * np.linalg.norm(wanted, axis=0)
    allowed[-1] += _LEFT_BY_ROUNDING * np.linalg.norm(given[:, -1])
    wanted[:, -1] -= given[:, -1]
    given = given[:, :-1] / np.maximum(np.linalg.norm(given[:, :-1], axis=0), np.finfo(float).tiny)
    left = wanted - given @ np.linalg.lstsq(given, wanted, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= allowed).all())
