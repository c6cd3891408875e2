"""Residuals of a Cox fit, as tidy tables."""

from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_choice
from ..._times import as_shown
from ...histories.rows import NO_TRANSITION
from ..common.least_squares import invert
from ..fitted_model import FittedModel
from .fitted_likelihood import FittedLikelihood
from .pieces import coefficients_of, offset_columns

ResidualKind: TypeAlias = Literal["martingale", "cox-snell", "schoenfeld"]
_Table: TypeAlias = dict[str, NDArray]


def residuals(model: FittedLikelihood, kind: ResidualKind) -> pd.DataFrame:
    check_choice("kind", kind, get_args(ResidualKind))
    make = {"martingale": _martingale, "cox-snell": _cox_snell, "schoenfeld": _schoenfeld}[kind]
    tables = [pd.DataFrame(make(model, g)) for g in range(len(model.statistics.groups))]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _labels(model: FittedLikelihood, group: int, row: NDArray, member: NDArray) -> _Table:
    data, transitions = model.data, model.statistics.groups[group]
    ends = data.ends[np.array(transitions.members)[member]]
    origin, destination = np.array(data.histories.states, dtype=object)[ends.T]
    return {
        "transition": np.full(len(row), transitions.name, dtype=object),
        "from_state": origin,
        "to_state": destination,
        "id": data.rows.ids[data.rows.subject[row]],
    }


def _expected(model: FittedLikelihood, group: int) -> NDArray:
    """Each episode's expected number of events, over all periods."""
    pieces = model.of_group(group)
    expected = np.zeros(len(pieces[0].episodes.row))
    for piece in pieces:
        if piece.has_events:
            likelihood = piece.likelihood
            sums = likelihood.sums(model.beta[piece.coefficients])
            expected += likelihood.expected(sums) / likelihood.weight
    return expected


def _linear_predictor(model: FittedLikelihood, group: int) -> NDArray:
    """Centred on its mean, and with the coefficients of the period in which each episode ends."""
    pieces = model.of_group(group)
    row = pieces[0].episodes.row
    stop, frequency, predictor = model.data.stop[row], model.frequency(row), np.zeros(len(row))
    for piece in pieces:
        slope = np.ones(len(piece.block.columns))
        slope[~offset_columns(piece.block)] = model.beta[piece.coefficients]
        in_period = model.design.matrix(model.data, piece.block) @ slope
        in_period -= frequency @ in_period / max(frequency.sum(), 1)
        predictor = np.where(stop > piece.block.period[0], in_period, predictor)
    return predictor


def _martingale(model: FittedLikelihood, group: int) -> _Table:
    row, member, event = model.of_group(group)[0].episodes
    return _labels(model, group, row, member) | {
        "start": as_shown(model.data.start[row]),
        "stop": model.data.stop[row],
        "event": event.astype(int),
        "linear_predictor": _linear_predictor(model, group),
        "residual": event - _expected(model, group),
    }


def _cox_snell(model: FittedLikelihood, group: int) -> _Table:
    """The rows of a stay are summed, so that splitting them changes nothing."""
    row, member, event = model.of_group(group)[0].episodes
    data, rows = model.data, model.data.rows
    before, after = row[:-1], row[1:]
    begins = np.ones(len(row), dtype=bool)
    begins[1:] = (
        (np.diff(member) != 0)
        | (rows.subject[before] != rows.subject[after])
        | (rows.stop[before] != rows.start[after])
        | (rows.destination[before] != NO_TRANSITION)
    )
    first, last = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
    residual = np.bincount(np.cumsum(begins) - 1, _expected(model, group))
    event, weight = event[last], data.weight[row[last]]

    # The Nelson-Aalen estimate with the residuals as times.
    distinct, at = np.unique(residual.round(12), return_inverse=True)
    at_risk = np.cumsum(np.bincount(at, weight)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(at, weight * event, len(distinct)) / at_risk)
    return _labels(model, group, row[first], member[first]) | {
        "start": as_shown(data.start[row[first]]),
        "stop": data.stop[row[last]],
        "event": event.astype(int),
        "residual": residual,
        "cumulative_hazard": hazard[at],
    }


def _schoenfeld(model: FittedLikelihood, group: int) -> _Table:
    """A coefficient of one period has residuals only at the events of that period."""
    pieces = model.of_group(group)
    (row, member, event), numbers = pieces[0].episodes, coefficients_of(pieces)
    failed, size = np.flatnonzero(event), len(numbers)
    residual, applies = np.zeros((len(failed), size)), np.zeros((len(failed), size), dtype=bool)
    information, floor = np.zeros((size, size)), np.zeros(size)
    for piece in pieces:
        if piece.has_events:
            likelihood, columns = piece.likelihood, np.searchsorted(numbers, piece.coefficients)
            sums = likelihood.sums(model.beta[piece.coefficients])
            cells = np.ix_(np.searchsorted(failed, likelihood.failed), columns)
            residual[cells], applies[cells] = likelihood.schoenfeld(sums), True
            information[np.ix_(columns, columns)] += likelihood.information(sums)
            floor[columns] += likelihood.floor

    inverse, independent = invert(information[None], floor)
    events = model.data.weight[row[failed]] @ applies
    scaled = model.beta[numbers] + events * (residual @ inverse[0])
    scaled[:, ~independent[0] | model.infinite[numbers]] = np.nan
    by_time = np.lexsort([row[failed], model.data.stop[row[failed]]])
    column, place = np.nonzero(applies[by_time].T)
    which = by_time[place]
    names = np.array([model.labels[number][1] for number in numbers], dtype=object)
    return _labels(model, group, row[failed[which]], member[failed[which]]) | {
        "time": model.data.stop[row[failed[which]]],
        "term": names[column],
        "residual": residual[which, column],
        "scaled": scaled[which, column],
    }


def coefficients_by_group(fitted: FittedModel) -> dict[tuple[str, str], float]:
    """The estimates, keyed as the Schoenfeld residuals are: a common one is under each group."""
    labels, beta = fitted.statistics.coefficients.estimated()
    name_of = {group.members: group.name for group in fitted.statistics.groups}
    return {
        (name_of[block.members], labels[number][1]): float(beta[number])
        for block, baseline in zip(
            fitted.design.constant, fitted.increments.baselines[0], strict=False
        )
        for number in baseline.columns[~offset_columns(block)]
    }
