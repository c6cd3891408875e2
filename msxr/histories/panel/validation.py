"""What makes sorted visits possible under a graph."""

import numpy as np

from ..validation import Problems, place
from .visits import ObservationScheme, VisitRows, possible_states


def validate_visits(visits: VisitRows, scheme: ObservationScheme) -> None:
    """Raise one error that names every visit that cannot follow the one before it."""

    def seen(i: int) -> str:
        return f"{scheme.labels[visits.label[i]]!r} at {visits.time[i]:.12g}"

    def pair(i: int) -> str:
        where = place(visits.ids[visits.subject[i]], visits.source[i - 1], visits.source[i])
        return f"{where}: {seen(i - 1)}, then {seen(i)}"

    is_tied = ~visits.is_first & (visits.time == np.roll(visits.time, 1))
    is_entry = visits.is_dated_entry(scheme)
    is_unexplained = ~possible_states(visits, scheme).any(axis=1)
    problems = Problems()
    problems.add(
        "Visits at the same time",
        is_tied & ~is_entry,
        pair,
        "A subject is in one state at a time. Look for repeated rows or a shared id, and keep one "
        "row for each time. Only the entry to a state in exact= may share a visit's time.",
    )
    problems.add(
        "Dated entries at the time of a visit whose state does not lead straight to them",
        is_tied & is_entry & is_unexplained,
        pair,
        "Add the transition to transitions=, or put the visit a little earlier.",
    )
    remedy = (
        "Correct the state, or add to transitions= the way by which it was reached. States that "
        "are recorded with error need a hidden Markov model, which msxr does not fit."
    )
    if (scheme.unseen_moves != scheme.allowed).any():
        remedy += " A subject who passes through a state in exact= needs a row for entering it."
    problems.add(
        "Visits in a state that the earlier ones do not lead to",
        is_unexplained & ~is_tied,
        pair,
        remedy,
    )
    problems.raise_any()
