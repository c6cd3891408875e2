"""Residuals of a Cox fit, as tidy tables."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import check_choice
from ..common.least_squares import invert
from .likelihoods import CoxRows

Columns = dict[str, Any]


def residuals(rows: CoxRows, kind: str) -> pd.DataFrame:
    makers = {"martingale": _martingale, "cox-snell": _cox_snell, "schoenfeld": _schoenfeld}
    check_choice("kind", kind, makers)
    tables = [pd.DataFrame(makers[kind](rows, g)) for g in range(len(rows.blocks))]
    return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)


def _labels(rows: CoxRows, group: int, row: NDArray, member: NDArray) -> Columns:
    data = rows.data
    ends = data.ends[np.array(rows.blocks[group].members)[member]]
    origin, destination = np.array(data.histories.states, dtype=object)[ends.T]
    return {
        "transition": np.full(len(row), rows.statistics.groups[group].name, dtype=object),
        "from_state": origin,
        "to_state": destination,
        "id": data.rows.ids[data.rows.subject[row]],
    }


def _expected(rows: CoxRows, group: int) -> tuple[NDArray, ...]:
    """By member and row: the row, the member, the event, the linear predictor, its expectation."""
    beta, found = rows.beta[rows.columns[group]], []
    for row, member, _, likelihood in rows.pieces(group):
        expected = np.zeros(len(row))
        if len(likelihood.failed):
            expected = likelihood.expected(likelihood.sums(beta)) / likelihood.weight
        found.append((row, member, likelihood.event, likelihood.matrix @ beta, expected))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.lexsort(columns[:2])
    return tuple(column[order] for column in columns)


def _martingale(rows: CoxRows, group: int) -> Columns:
    row, member, event, predictor, expected = _expected(rows, group)
    return _labels(rows, group, row, member) | {
        "start": rows.data.start[row],
        "stop": rows.data.stop[row],
        "event": event.astype(int),
        "linear_predictor": predictor,
        "residual": event - expected,
    }


def _cox_snell(rows: CoxRows, group: int) -> Columns:
    """The rows of a stay are summed, so that splitting them changes nothing."""
    row, member, event, _, expected = _expected(rows, group)
    data, table = rows.data, rows.data.rows
    before, after = row[:-1], row[1:]
    begins = np.ones(len(row), dtype=bool)
    begins[1:] = (
        (np.diff(member) != 0)
        | (table.subject[before] != table.subject[after])
        | (table.stop[before] != table.start[after])
    )
    first, last = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
    residual = np.bincount(np.cumsum(begins) - 1, expected)
    event, weight = event[last], data.weight[row[last]]

    distinct, at = np.unique(residual.round(12), return_inverse=True)
    at_risk = np.cumsum(np.bincount(at, weight)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(at, weight * event, len(distinct)) / at_risk)
    return _labels(rows, group, row[first], member[first]) | {
        "start": data.start[row[first]],
        "stop": data.stop[row[last]],
        "event": event.astype(int),
        "residual": residual,
        "cumulative_hazard": hazard[at],
    }


def _schoenfeld(rows: CoxRows, group: int) -> Columns:
    beta = rows.beta[rows.columns[group]]
    names = np.array([column.name for column in rows.blocks[group].columns], dtype=object)
    found = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, len(beta))))]
    information, floor = np.zeros((len(beta), len(beta))), np.zeros(len(beta))
    for row, member, _, likelihood in rows.informative(group):
        failed = likelihood.failed
        found.append((row[failed], member[failed], likelihood.schoenfeld(likelihood.sums(beta))))
        information += likelihood.slopes(beta).information
        floor += likelihood.weight[failed] @ likelihood.matrix[failed] ** 2
    row, member, residual = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort([row, rows.data.stop[row]])
    row, member, residual = row[order], member[order], residual[order]

    inverse, independent = invert(information[None], floor)
    scaled = beta + rows.data.weight[row].sum() * residual @ inverse[0]
    scaled[:, ~independent[0] | rows.infinite[rows.columns[group]]] = np.nan
    row, member = np.tile(row, len(beta)), np.tile(member, len(beta))
    return _labels(rows, group, row, member) | {
        "time": rows.data.stop[row],
        "term": names.repeat(len(residual)),
        "residual": residual.T.ravel(),
        "scaled": scaled.T.ravel(),
    }
