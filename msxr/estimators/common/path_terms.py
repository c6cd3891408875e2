"""Refuse the questions that ``entry_time`` or ``earlier_visits`` in a model would make wrong.

A profile fixes their values, but they change whenever a subject moves. An answer is therefore right
only if no intensity that depends on them comes into play after a move.
"""

from collections.abc import Sequence

import numpy as np

from ..._messages import listed
from ...design.matrices import Design
from ...engine.increments import Increments
from ...engine.query import Query
from ...histories.graph import reachable


def check_path_terms(
    design: Design, increments: Increments, states: Sequence[str], query: Query
) -> None:
    if not design.derived or query.quantity in ("cumulative_intensity", "kernel"):
        return
    origin, destination = increments.transitions.T
    acting = increments.group >= 0
    depends = np.array(
        [bool(design.variables_of(k) & set(design.derived)) for k in range(len(acting))]
    )
    if query.step is None and query.quantity != "expected_transitions":
        # On the forward clock the rate of a recurrent event moves no probability.
        depends &= origin != destination
    moves = np.zeros((increments.states,) * 2, dtype=bool)
    moves[origin[acting], destination[acting]] = True
    sensitive = np.zeros(increments.states, dtype=bool)
    sensitive[origin[acting & depends]] = True
    after_a_move = moves | (moves @ reachable(moves))
    unsafe = (after_a_move & sensitive).any(axis=1)
    asked = (query.initial != 0).any(axis=0)
    if not (asked & unsafe).any():
        return
    entered = np.flatnonzero(after_a_move[asked].any(axis=0) & sensitive).tolist()
    safe = [name for s, name in enumerate(states) if moves[s].any() and not unsafe[s]]
    start = f"Start in {listed(safe)} with from_state=, or ask" if safe else "Ask"
    raise ValueError(
        f"This model uses {listed(design.derived)}, which a profile holds fixed but which changes "
        f"on entering {listed(states[s] for s in entered if s < len(states))}, so this answer "
        f"would be wrong. {start} for cumulative_intensity, which describes one stay. To follow "
        "subjects further, fit without that term."
    )
