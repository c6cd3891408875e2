"""The landmark Aalen-Johansen estimator: fit only to those in given states at a given time."""

from typing import Any

import numpy as np

from ..._labels import find_state
from ..._messages import listed
from ..._times import align, numbers
from ...histories.histories import Histories
from ...histories.rows import Rows
from ..fitted_model import Landmark


def read_landmark(landmark: Any, histories: Histories) -> Landmark:
    if not isinstance(landmark, tuple | list) or len(landmark) != 2 or np.ndim(landmark[0]):
        raise ValueError(
            f"landmark={landmark!r} must be a time and a state or list of states, such as "
            "landmark=(12, 'ill')."
        )
    time, named = landmark
    named = [named] if isinstance(named, str) or not np.iterable(named) else named
    chosen = sorted({find_state(state, histories.states) for state in named})
    if not chosen:
        raise ValueError("The landmark needs at least one state.")
    rows = histories._rows
    time = align(numbers("The landmark's time", time), np.union1d(rows.start, rows.stop))
    return Landmark(float(time[0]), tuple(histories.states[state] for state in chosen))


def after_landmark(landmark: Landmark, histories: Histories) -> Histories:
    """What follows the landmark, for those then in its states. The graph stays whole."""
    if final := [s for s in landmark.states if s not in dict(histories.transitions)]:
        raise ValueError(
            f"Nobody is followed in {listed(final)}, which has no way out. Leave it out of "
            "the landmark."
        )
    rows = histories._rows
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
    kept = np.flatnonzero(np.isin(rows.subject, subjects) & (rows.stop > landmark.time))
    later = Rows(
        ids=rows.ids[subjects],
        subject=np.searchsorted(subjects, rows.subject[kept]),
        start=np.maximum(rows.start[kept], landmark.time),
        stop=rows.stop[kept],
        origin=rows.origin[kept],
        destination=rows.destination[kept],
        entered=rows.entered[kept],
        source=rows.source[kept],
        covariates=rows.covariates.take(kept).reset_index(drop=True),
    )
    return Histories(later, histories.states, histories.transitions, histories.time_unit)
