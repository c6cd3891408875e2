"""Histories reduced to competing risks: the time until each subject first leaves one state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._labels import find_state
from ..._messages import listed
from ..._types import State
from ...design.model_data import in_rows
from ...histories.graph import adjacency, reachable
from ...histories.histories import Histories, histories_from_rows, rows_of
from ...histories.rows import DERIVED, NO_TRANSITION, Rows


class OneCause(NamedTuple):
    """Histories of two states, with a row for each unbroken spell of observation."""

    histories: Histories  # in which a competing event is a censoring
    competing: NDArray  # whether each row ends in one
    absorbing: bool  # whether the cause is a state that cannot be left


def one_cause(
    histories: Histories, *, from_state: State | None, to_state: State, columns: Sequence[str]
) -> OneCause:
    """``columns`` are the covariates that the model uses. No others are kept."""
    rows, states = rows_of(histories), histories.states
    moves = adjacency(states, histories.transitions)
    cause = find_state(to_state, states)
    origin = _origin(states, moves, cause, from_state)
    if (elsewhere := rows.is_first & (rows.origin != origin)).any():
        raise ValueError(
            f"A Fine-Gray model needs everyone to start in {states[origin]!r}, which is not so "
            f"{in_rows(rows)(elsewhere)}. Keep only the stays in that state, with "
            f'histories.query("from_state == {states[origin]!r}"), or use msxr.cox.'
        )
    # A column that the histories lack is reported later, beside the names of all that they have.
    used = [name for name in dict.fromkeys(columns) if name in rows.covariates]
    if set(columns) <= {*used, *DERIVED, "id"}:
        rows = replace(rows, covariates=rows.covariates[used])
    rows = _until_first_exit(rows, origin)
    if (moves @ reachable(moves))[origin, origin]:
        _refuse_unseen_exits(rows, states[origin])
    for name in used:
        _refuse_changes(rows, name)

    spells = _joined(rows)
    is_cause = spells.destination == cause
    competing = ~is_cause & (spells.destination != NO_TRANSITION)
    spells = replace(
        spells,
        origin=np.zeros_like(spells.origin),
        destination=np.where(is_cause, 1, NO_TRANSITION),
    )
    pair = states[origin], states[cause]
    reduced = histories_from_rows(spells, pair, [pair], histories.time_unit)
    return OneCause(reduced, competing, absorbing=not moves[cause].any())


def _origin(states: Sequence[str], moves: NDArray, cause: int, from_state: State | None) -> int:
    """The state whose ways out are the causes."""
    sources = np.flatnonzero(moves[:, cause]).tolist()
    if not sources:
        entered = [states[s] for s in np.flatnonzero(moves.any(axis=0)).tolist()]
        raise ValueError(f"Nothing leads to {states[cause]!r}. Choose from {listed(entered)}.")
    names = listed(states[s] for s in sources)
    if from_state is None and len(sources) > 1:
        raise ValueError(
            f"{states[cause]!r} can be entered from {names}, and a Fine-Gray model is of first "
            "transitions only. To model entering it straight from the state in which everyone "
            "starts, name that state with from_state=. To count every route, use msxr.cox."
        )
    origin = sources[0] if from_state is None else find_state(from_state, states)
    if origin not in sources:
        raise ValueError(f"{states[cause]!r} is entered from {names}, not from {states[origin]!r}.")
    if moves[origin, origin]:
        raise ValueError(
            f"A Fine-Gray model has no place for the recurrent event in {states[origin]!r}. Use "
            "msxr.cox."
        )
    return origin


def _until_first_exit(rows: Rows, origin: int) -> Rows:
    if rows.is_first.all():
        return rows
    # After a gap in observation a subject may be in another state with no transition seen.
    has_left = (rows.origin != origin) | (np.roll(rows.destination, 1) != NO_TRANSITION)
    departures = np.cumsum(has_left)
    return rows.take(departures == departures[rows.is_first][rows.subject])


def _refuse_unseen_exits(rows: Rows, origin: str) -> None:
    unwatched = ~rows.is_joined & (rows.start >= rows.stop.min()) & (rows.start > rows.start.min())
    if unwatched.any():
        raise ValueError(
            f"{origin!r} can be left and entered again, so the first exit may have been missed "
            f"where observation begins late or has a gap, {in_rows(rows)(unwatched)}. Use msxr.cox."
        )


def _refuse_changes(rows: Rows, name: str) -> None:
    if rows.is_first.all():
        return
    codes, _ = pd.factorize(rows.covariates[name])
    if (changed := ~rows.is_first & (codes != np.roll(codes, 1))).any():
        raise ValueError(
            f"{name!r} changes over time {in_rows(rows)(changed)}. A Fine-Gray model would need "
            "its values after a competing event too. Use each subject's value at entry, or "
            "model the changing one with msxr.cox."
        )


def _joined(rows: Rows) -> Rows:
    """A cut in a row must not count as a censoring and a late entry."""
    if not rows.is_joined.any():
        return rows
    begins = ~rows.is_joined
    ends = np.roll(begins, -1)
    return replace(rows.take(begins), stop=rows.stop[ends], destination=rows.destination[ends])
