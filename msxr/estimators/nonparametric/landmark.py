"""The landmark Aalen-Johansen estimator: fit only to those in given states at a given time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._labels import find_state
from ..._messages import listed
from ..._times import align, numbers
from ..._types import States
from ...histories.histories import Histories, histories_from_rows, rows_of
from ...histories.rows import DERIVED
from ..fitted_model import Landmark

LandmarkLike: TypeAlias = tuple[float, States]


def read_landmark(landmark: LandmarkLike, histories: Histories) -> Landmark:
    if not isinstance(landmark, tuple | list) or len(landmark) != 2 or np.ndim(landmark[0]):
        raise ValueError(
            f"landmark={landmark!r} must be a time and a state or list of states, such as "
            "landmark=(12, 'ill')."
        )
    time, named = landmark
    states = [named] if isinstance(named, str) or not np.iterable(named) else named
    chosen = sorted({find_state(state, histories.states) for state in states})
    if not chosen:
        raise ValueError("The landmark needs at least one state.")
    rows = rows_of(histories)
    aligned = align(numbers("The landmark's time", time), np.union1d(rows.start, rows.stop))
    return Landmark(float(aligned[0]), tuple(histories.states[state] for state in chosen))


def after_landmark(landmark: Landmark, histories: Histories, *, names: Sequence[str]) -> Histories:
    """What follows the landmark, for those then in its states. The graph stays whole.

    Any of the covariates ``names`` that describe a subject's path still count its earlier part.
    """
    if final := [s for s in landmark.states if s not in dict(histories.transitions)]:
        raise ValueError(
            f"Nobody is followed in {listed(final)}, which has no way out. Leave it out of "
            "the landmark."
        )
    rows = rows_of(histories)
    present = (rows.start <= landmark.time) & (landmark.time < rows.stop)
    inside = np.isin(rows.origin, [histories.states.index(state) for state in landmark.states])
    subjects = rows.subject[present & inside]
    if not len(subjects):
        occupied = [histories.states[state] for state in np.unique(rows.origin[present])]
        others = f", or among {listed(occupied)}" if occupied else ""
        raise ValueError(
            f"Nobody is under observation in {listed(landmark.states)} just after "
            f"{landmark.time:g}. Choose another time for the landmark{others}."
        )
    derived = [name for name in names if name in DERIVED and name not in rows.covariates]
    covariates = rows.covariates.assign(**{name: rows.derived(name) for name in derived})
    rows = replace(rows, start=np.maximum(rows.start, landmark.time), covariates=covariates)
    later = rows.take(np.isin(rows.subject, subjects) & (rows.stop > landmark.time))
    return histories_from_rows(later, histories.states, histories.transitions, histories.time_unit)
