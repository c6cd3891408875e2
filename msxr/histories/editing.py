"""New covariates and chosen rows, written in terms of the long table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._messages import listed, warn
from .export import long_table
from .rows import DERIVED, Rows

Values: TypeAlias = ArrayLike | pd.Series | pd.Categorical
CovariateValues: TypeAlias = Values | Callable[[pd.DataFrame], Values]
RowCondition: TypeAlias = str | Callable[[pd.DataFrame], Values]

_STRUCTURE = ("id", "start", "stop", "from_state", "to_state")


def _visible_table(rows: Rows, states: Sequence[str]) -> pd.DataFrame:
    table = long_table(rows, states)
    return table.assign(**{name: rows.derived(name) for name in DERIVED if name not in table})


def assigned(rows: Rows, states: Sequence[str], new: Mapping[str, CovariateValues]) -> Rows:
    if reserved := [name for name in new if name in _STRUCTURE]:
        raise ValueError(
            f"{listed(reserved)} describes the history itself, and assign makes only covariates. "
            "Choose another name, or use shift() for another time scale."
        )
    table, covariates = _visible_table(rows, states), rows.covariates.copy(deep=False)
    for name, given in new.items():
        if isinstance(given, pd.Series):
            _check_alignment(name, given, rows)
        table[name] = given(table) if callable(given) else given
        covariates[name] = table[name]
    return replace(rows, covariates=covariates)


def _check_alignment(name: str, values: pd.Series, rows: Rows) -> None:
    """A column of the table that was read need not be in the order of the histories' rows."""
    positions = pd.RangeIndex(len(rows.start))
    remedy = (
        f"Pass a function of the table, as in assign({name}=lambda t: ...). To look values up by "
        "subject, use t['id'].map(values) in it."
    )
    if len(values) != len(positions) or not positions.isin(values.index).all():
        raise ValueError(f"The Series for {name!r} is not indexed like to_long(). {remedy}")
    if positions.isin(rows.source).all() and not np.array_equal(rows.source, positions):
        warn(
            f"The Series for {name!r} is matched to the rows of to_long(), which are not in the "
            f"order of the table that was read. {remedy}"
        )


def queried(
    rows: Rows,
    states: Sequence[str],
    condition: RowCondition,
    variables: Mapping[str, Any],
    notes: list[str],
) -> Rows:
    """The rows that meet a condition, in which ``@name`` refers to one of ``variables``."""
    table = _visible_table(rows, states)
    if callable(condition):
        answer = condition(table)
    else:
        try:
            answer = table.eval(condition, local_dict=dict(variables))
        except pd.errors.UndefinedVariableError as error:
            raise ValueError(
                f"In the query, {error}. The columns are {listed(table.columns, most=30)}."
            ) from None
    if np.shape(answer) != (len(table),) or not pd.api.types.is_bool_dtype(pd.Series(answer)):
        raise ValueError("A query must give true or false for each row, as 'age >= 50' does.")
    chosen = pd.Series(answer, index=table.index).to_numpy(dtype=bool, na_value=False)
    if not chosen.any():
        raise ValueError("No row meets the query.")
    kept = rows.take(chosen)
    described = f"query({condition!r})" if isinstance(condition, str) else "A query"
    subjects = len(rows.ids) - len(kept.ids)
    notes.append(f"{described} left out {(~chosen).sum():,} row(s) and {subjects:,} subject(s).")
    # A visit has still happened when its rows are left out.
    visits = table["earlier_visits"].to_numpy()[chosen]
    if "earlier_visits" in rows.covariates or (visits == kept.derived("earlier_visits")).all():
        return kept
    return replace(kept, covariates=kept.covariates.assign(earlier_visits=visits))
