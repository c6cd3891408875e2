"""The layout of R's mstate: each stay once for every transition that could have ended it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...tables import columns
from ...tables.columns import MISSING, Headers
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..options import SharedOptions
from ..rounding import snapped
from ..rows import NO_TRANSITION
from ..subjects import read_subjects
from ..timescale import Timescale
from ..validation import Problems, place
from .censoring import read_status
from .labels import LabelColumn, factor_order


def read_stacked(table: pd.DataFrame, headers: Headers, options: SharedOptions) -> Assembled:
    times = map(headers.get, ("start", "stop", "entered"))
    scale = Timescale(table, times, options.origin, options.time_unit, headers["id"])
    trans = table.attrs.get("trans", {"states": None, "transitions": []})
    declared = options.states or graph.declare(trans["states"], None)[0]
    origin, target, states = _states(table, headers, declared)
    ids, subject = read_subjects(table, headers["id"])
    start, stop = snapped(np.stack([scale.read(headers["start"]), scale.read(headers["stop"])]))
    status = read_status(
        LabelColumn.read(table, headers["status"]),
        "Recode it with 1 for the transition that happened and 0 for the others.",
    )
    keys = pd.DataFrame({"subject": subject, "start": start, "stop": stop, "origin": origin})
    stay = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(stay, return_index=True)[1]
    allowed = np.zeros((len(states), len(states)), dtype=bool)
    allowed[origin, target] = True
    if allowed.diagonal().any() and not options.recurrent:
        raise ValueError(
            f"The table has transitions from {listed(np.array(states)[allowed.diagonal()])} to "
            "itself. Pass recurrent=True if they are events that can happen again."
        )
    destination = np.full(len(first), NO_TRANSITION)
    destination[stay[status == 1]] = target[status == 1]

    problems, source = Problems(), table.index.to_numpy()
    stay_of_each_target = np.unique(stay * len(states) + target) // len(states)
    exits = allowed.sum(axis=1)[origin[first]]
    for kind, where, remedy in [
        ("Missing statuses", np.bincount(stay, np.isnan(status)) > 0, "Fill them in."),
        (
            "Stays with several events",
            np.bincount(stay, status == 1) > 1,
            "A stay ends in one transition. Give status 1 only to the one that happened first.",
        ),
        (
            "Stays without exactly one row for each transition out of their state",
            (np.bincount(stay) != exits) | (np.bincount(stay_of_each_target) != exits),
            "The rows of a stay share their times. Pass the whole table, not a subset.",
        ),
    ]:
        problems.add(kind, where, lambda i: place(ids[subject[first[i]]], source[first[i]]), remedy)

    if declared == states and len(trans["states"] or ()) == len(states):
        # The attribute also has the transitions out of states that nobody in the table reached.
        unvisited = graph.is_absorbing(allowed)
        for from_index, to_index in trans["transitions"]:
            allowed[from_index, to_index] |= unvisited[from_index]
    covariates = _covariates(table, [*headers.values(), *scale.headers], first[stay], stop - start)
    draft = Draft(
        ids=ids,
        subject=subject[first],
        start=start[first],
        stop=stop[first],
        origin=origin[first],
        destination=destination,
        labels=states,
        source=source[first],
        covariates=covariates.iloc[first],
        time_unit=scale.unit,
        entered=scale.read(headers["entered"])[first] if "entered" in headers else None,
        problems=problems,
    )
    transitions = list(graph.transitions_of(states, allowed))
    return assemble(draft, replace(options, states=states, transitions=transitions))


def _states(
    table: pd.DataFrame, headers: Headers, declared: Sequence[str] | None
) -> tuple[NDArray, NDArray, list[str]]:
    """Both state columns as indices. mstate numbers its states from 1; names are accepted too."""
    from_state = LabelColumn.read(table, headers["from_state"])
    to_state = LabelColumn.read(table, headers["to_state"])
    blank = (from_state.index == MISSING) | (to_state.index == MISSING)
    if blank.any():
        raise ValueError(
            f"Columns {from_state.name!r} and {to_state.name!r} need a state in every row, but "
            f"lack one in {columns.rows_where(table[from_state.name], blank)}."
        )
    labels = sorted({*from_state.labels, *to_state.labels}, key=graph.natural_key)
    graph.check_state_count(len(labels))
    states = list(declared or factor_order(labels, from_state, to_state) or labels)
    names = dict(zip(labels, graph.respelled(labels, declared), strict=True))
    if not set(names.values()) <= set(states):
        numbered = {str(number): state for number, state in enumerate(states, start=1)}
        codes = from_state.aliases | to_state.aliases
        names = {
            text: numbered.get(text) or numbered.get(codes.get(text, ""), "") for text in labels
        }
        if unknown := [text for text in labels if not names[text]]:
            raise ValueError(
                f"The table has the states {listed(unknown)}, but states= names {len(states)}: "
                f"{listed(states)}. List every state, in the order of mstate's numbers from 1."
            )
    return from_state.recoded(names, states), to_state.recoded(names, states), states


def _covariates(
    table: pd.DataFrame, used: list[Hashable], first_of_stay: NDArray, length: NDArray
) -> pd.DataFrame:
    """The columns that are the same on all rows of a stay, but for those that mstate derives."""
    covariates = columns.others(table, used)
    derived, varying = [], []
    for name, column in covariates.items():
        codes, _ = pd.factorize(column)
        if columns.folded(name) == "trans" or _is_length(column, length):
            derived.append(name)
        elif (codes != codes[first_of_stay]).any():
            varying.append(name)
    if varying:
        warn(
            f"Columns {listed(varying)} differ between the rows of one stay, as those of "
            "expand.covs do, and are left out. Models here give each transition its own "
            "coefficients from the plain covariates. Drop these columns to avoid this warning."
        )
    return covariates.drop(columns=derived + varying)


def _is_length(column: pd.Series, length: NDArray) -> bool:
    if columns.folded(column.name) != "time" or column.dtype.kind not in "iuf":
        return False
    return np.allclose(columns.numbers(column), length, equal_nan=True)
