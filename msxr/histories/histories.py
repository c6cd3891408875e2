"""Event histories, and the layouts they are read from."""

from collections.abc import Iterable
from typing import Any, Self

from . import graph
from .assembly import assemble
from .columns import find_all
from .graph import Graph, Transition
from .long import read_long
from .reader import as_table
from .rows import Rows
from .single import read_survival
from .timescale import Timescale


class Histories:
    """Validated event histories: who was in which state when, with their covariates."""

    def __init__(
        self,
        rows: Rows,
        states: Iterable[str],
        transitions: Iterable[Transition],
        time_unit: str = "unspecified",
    ) -> None:
        self._rows = rows
        self.states = tuple(states)
        self.transitions = tuple(transitions)
        self.time_unit = time_unit

    @classmethod
    def from_long(
        cls,
        table: Any,
        *,
        id: str = "id",
        start: str = "start",
        stop: str = "stop",
        from_state: str = "from_state",
        to_state: str = "to_state",
        censored: Any = None,
        entered: str | None = None,
        states: Iterable[Any] | None = None,
        transitions: Graph | None = None,
        origin: Any = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one row per stay in a state."""
        table = as_table(table)
        headers = find_all(
            table,
            id=id,
            start=start,
            stop=stop,
            from_state=from_state,
            to_state=to_state,
            entered=entered,
        )
        order, pairs = graph.declare(states, transitions)
        scale = Timescale(table, origin, time_unit)
        draft = read_long(table, headers, scale, censored, order)
        return cls(*assemble(draft, order, pairs), scale.unit)

    @classmethod
    def from_survival(
        cls,
        table: Any,
        *,
        time: str = "t",
        event: str = "status",
        entry: str | None = None,
        id: str | None = None,
        censored: Any = None,
        states: Iterable[Any] | None = None,
        origin: Any = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one time and one status per subject: one event, or competing risks."""
        table = as_table(table)
        headers = find_all(table, time=time, event=event, entry=entry, id=id)
        scale = Timescale(table, origin, time_unit)
        declared = None if states is None else graph.declared_states(states)
        draft, order = read_survival(table, headers, scale, censored, declared)
        pairs = [(order[0], cause) for cause in order[1:]]
        return cls(*assemble(draft, order, pairs), scale.unit)
