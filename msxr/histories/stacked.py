"""The layout of R's mstate: each stay once for every transition that could have ended it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import Transition
from .._messages import listed, warn
from ..tables import columns
from ..tables.columns import MISSING
from . import graph
from .assembly import Draft, snapped, subjects
from .rows import NO_TRANSITION
from .timescale import Timescale
from .validation import Problems, place


def read_stacked(
    table: pd.DataFrame, headers: dict[str, Any], scale: Timescale, states: list[str] | None
) -> tuple[Draft, list[str], list[Transition]]:
    """The stays, the states, and every transition for which the table has a row."""
    origin, target, states = _states(
        table[headers["from_state"]], table[headers["to_state"]], states
    )
    ids, subject = subjects(table, headers["id"])
    start, stop = snapped(np.stack([scale.read(headers["start"]), scale.read(headers["stop"])]))
    status = columns.status(table[headers["status"]])
    keys = pd.DataFrame({"subject": subject, "start": start, "stop": stop, "origin": origin})
    stay = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(stay, return_index=True)[1]
    allowed = np.zeros((len(states), len(states)), dtype=bool)
    allowed[origin, target] = True
    destination = np.full(len(first), NO_TRANSITION)
    destination[stay[status == 1]] = target[status == 1]

    problems, source = Problems(), table.index.to_numpy()
    distinct = np.unique(stay * len(states) + target) // len(states)
    expected = allowed.sum(axis=1)[origin[first]]
    for kind, where, remedy in [
        ("Missing statuses", np.bincount(stay, np.isnan(status)) > 0, "Fill them in."),
        ("Stays with several events", np.bincount(stay, status == 1) > 1, "Keep one of them."),
        (
            "Stays without exactly one row for each transition out of their state",
            (np.bincount(stay) != expected) | (np.bincount(distinct) != expected),
            "The rows of a stay share their times. Pass the whole table, not a subset.",
        ),
    ]:
        problems.add(kind, where, lambda i: place(ids[subject[first[i]]], source[first[i]]), remedy)

    covariates = _covariates(table, [*headers.values(), *scale.headers], first[stay], stop - start)
    kept = ~_empty_last_stays(subject[first], start[first], stop[first], origin[first], destination)
    rows = first[kept]
    draft = Draft(
        ids=ids,
        subject=subject[rows],
        start=start[rows],
        stop=stop[rows],
        origin=origin[rows],
        destination=destination[kept],
        labels=states,
        source=source[rows],
        covariates=covariates.iloc[rows],
        entered=scale.read(headers["entered"])[rows] if "entered" in headers else None,
        problems=problems,
    )
    return draft, states, list(graph.transitions_of(states, allowed))


def _states(
    origins: pd.Series, targets: pd.Series, states: Sequence[str] | None
) -> tuple[NDArray, NDArray, list[str]]:
    """Both columns as indices. mstate numbers its states from 1; names are accepted too."""
    both = pd.concat([origins.astype(object), targets.astype(object)])
    codes, labels = columns.coded(both)
    graph.check_state_count(len(labels))
    if (codes == MISSING).any():
        raise ValueError(
            f"Columns {origins.name!r} and {targets.name!r} need a state in every row, but lack "
            f"one in {columns.rows_where(both, codes == MISSING)}."
        )
    names = graph.respelled(labels, states)
    states = sorted(labels, key=graph.natural_key) if states is None else list(states)
    numbered = {str(number): state for number, state in enumerate(states, start=1)}
    if not set(names) <= set(states):
        if unknown := [text for text in labels if text not in numbered]:
            raise ValueError(
                f"The table has the states {listed(unknown)}, but states= names {len(states)}: "
                f"{listed(states)}. List every state, in the order of mstate's numbers from 1."
            )
        names = [numbered[text] for text in labels]
    codes = columns.recoded(codes, names, states)
    return codes[: len(origins)], codes[len(origins) :], states


def _covariates(
    table: pd.DataFrame, used: list[Any], leader: NDArray, length: NDArray
) -> pd.DataFrame:
    """The columns that are the same on all rows of a stay; ``leader`` is each stay's first row."""
    covariates = columns.others(table, used)
    derived, varying = [], []
    for name, column in covariates.items():
        numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        if columns.folded(name) == "trans" or (
            columns.folded(name) == "time"
            and numeric
            and np.allclose(columns.numbers(column), length, equal_nan=True)
        ):
            derived.append(name)
        elif ((codes := pd.factorize(column)[0]) != codes[leader]).any():
            varying.append(name)
    if varying:
        warn(
            f"Columns {listed(varying)} differ between the rows of one stay, as those of "
            "expand.covs do, and are left out. Models here give each transition its own "
            "coefficients from the plain covariates. Drop these columns to avoid this warning."
        )
    return covariates.drop(columns=derived + varying)


def _empty_last_stays(
    subject: NDArray, start: NDArray, stop: NDArray, origin: NDArray, destination: NDArray
) -> NDArray:
    """msprep follows an event on the last day of follow-up with a censored stay of no length."""
    empty = (start == stop) & (destination == NO_TRANSITION)
    if empty.any():
        arrivals = pd.MultiIndex.from_arrays([subject, stop, destination])
        empty &= pd.MultiIndex.from_arrays([subject, start, origin]).isin(arrivals)
    return empty
