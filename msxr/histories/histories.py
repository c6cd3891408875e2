"""Event histories, and the layouts they are read from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from .._labels import Transition
from ..tables.columns import find_all, folded
from ..tables.reader import as_table
from . import display, export, graph, wide
from .assembly import Draft, assemble
from .graph import Graph
from .long import read_long
from .rows import Rows
from .single import read_survival
from .stacked import read_stacked
from .timeline import read_timeline
from .timescale import Timescale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Histories:
    """Validated event histories: who was in which state when, with their covariates.

    Build one with a ``from_`` method. Each takes a pandas, Polars or Arrow table or the path of
    a file, keeps every column that it does not use as a covariate, and reports all faults of
    the table in one ValueError. A row is at risk on (start, stop].

    Attributes
    ----------
    states : tuple of str
        The states, in the order of every result.
    transitions : tuple of (str, str)
        The possible transitions, declared ones without events included.
    time_unit : str
        The unit of every time, which results carry as an attribute.
    """

    def __init__(
        self,
        rows: Rows,
        states: Iterable[str],
        transitions: Iterable[Transition],
        time_unit: str = "unspecified",
    ) -> None:
        if not isinstance(rows, Rows):
            raise TypeError("Read a table with Histories.from_long or another from_ method.")
        self._rows = rows
        self._notes: tuple[str, ...] = ()
        self.states = tuple(states)
        self.transitions = tuple(transitions)
        self.time_unit = time_unit

    @classmethod
    def _from_draft(
        cls,
        draft: Draft,
        states: Sequence[str] | None,
        transitions: Sequence[Transition] | None,
        scale: Timescale,
    ) -> Self:
        histories = cls(*assemble(draft, states, transitions), scale.unit)
        histories._notes = tuple(draft.notes)
        return histories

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
        """Read one row per stay in a state.

        Rows may come in any order, start late, leave gaps, and split a stay where a covariate
        changes.

        Parameters
        ----------
        table : table or path
        id, start, stop, from_state, to_state : str
            Column names. An empty ``to_state`` means no transition.
        censored : label or list of labels, optional
            Other values of ``to_state`` that mean no transition. ``"from_state"`` stands for a
            row's own from-state.
        entered : str, optional
            A column with the time of entry into ``from_state``, for the reset clock. Without it
            a subject's first sojourn began at time 0, and one after a gap at an unknown time.
        states : list, optional
            The states in order. By default, that of ``transitions``, or else the order in which
            subjects pass through them.
        transitions : mapping or list of pairs, optional
            The graph, as ``{"well": ["ill", "dead"], "ill": ["dead"]}``. By default, the
            transitions that occur.
        origin : str, date or number, optional
            Time 0, needed with dates: a column or one value for everyone. Naming the ``start``
            column counts from each subject's first start.
        time_unit : str
            The unit of the times. Dates and durations are converted to it: "seconds", "minutes",
            "hours", "days" (their default), "weeks", "months" or "years" of 365.25 days.
        """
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
        times = map(headers.get, ("start", "stop", "entered"))
        scale = Timescale(table, times, origin, time_unit, headers["id"])
        draft = read_long(table, headers, scale, censored, order)
        return cls._from_draft(draft, order, pairs, scale)

    @classmethod
    def from_wide(
        cls,
        table: Any,
        *,
        transitions: Graph,
        events: Mapping[Any, tuple[str, str]],
        id: str | None = None,
        entry: str | None = None,
        initial: str | None = None,
        ties: str = "raise",
        gap: float | None = None,
        unreachable: str = "raise",
        states: Iterable[Any] | None = None,
        origin: Any = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one row per subject, with a time and a status for each state it can enter.

        From time 0, each subject moves to the earliest event that its state leads to. With none
        left, it is censored at the earliest end of follow-up among those states. Events after an
        absorbing state are left out, and the repr counts them.

        Parameters
        ----------
        table : table or path
        transitions : mapping or list of pairs
            The graph, as ``{"well": ["ill", "dead"], "ill": ["dead"]}``.
        events : mapping
            For each state that can be entered, its (time column, status column). A status is
            0/1, true/false or yes/no.
        id : str, optional
            By default the column "id" if there is one, else the row labels.
        entry : str, optional
            A column of delayed entry times. Events up to then only set the state at entry.
        initial : str, optional
            A column with each subject's state at time 0. By default, the graph's first state.
        ties : {"raise", "separate", "first", "last"}
            What to do when two events of a subject share a time. "separate" keeps both, in state
            order, by moving the earlier one back by ``gap`` (and an event at time 0 on by
            ``gap``). "last" keeps only the later state, "first" only the earlier of two
            competing states.
        gap : float, optional
            For ``ties="separate"``; less than the unit in which times were recorded.
        unreachable : {"raise", "ignore"}
            What to do with an event to which the subject's state at the time does not lead.
        states, origin, time_unit
            As in `from_long`.
        """
        wide.check_options(ties, gap, unreachable)
        table = as_table(table)
        headers = find_all(
            table,
            ("id", "entry", "initial"),
            id=_id_column(table, id),
            entry=entry,
            initial=initial,
        )
        order, pairs = graph.declare(states, transitions)
        if not order or not pairs:
            raise ValueError("transitions= must declare at least one transition.")
        found = wide.event_headers(table, events, order)
        times = [headers.get("entry"), *(time for time, _ in found.values())]
        scale = Timescale(table, times, origin, time_unit)
        draft = wide.read_wide(
            table,
            headers,
            found,
            scale,
            order,
            graph.adjacency(order, pairs),
            ties=ties,
            gap=gap,
            unreachable=unreachable,
        )
        return cls._from_draft(draft, order, pairs, scale)

    @classmethod
    def from_msdata(
        cls,
        table: Any,
        *,
        states: Iterable[Any] | None = None,
        id: str = "id",
        start: str = "Tstart",
        stop: str = "Tstop",
        from_state: str = "from",
        to_state: str = "to",
        status: str = "status",
        entered: str | None = None,
        origin: Any = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read the stacked rows of R's mstate: each stay once per transition out of its state.

        The graph is every pair of ``from`` and ``to`` in the table. The columns ``trans`` and
        ``time`` follow from the others and are dropped.

        Parameters
        ----------
        table : table or path
        states : list, optional
            The names of states 1, 2, and so on. By default, the numbers.
        id, start, stop, from_state, to_state, status : str
            Column names.
        entered, origin, time_unit
            As in `from_long`.
        """
        table = as_table(table)
        headers = find_all(
            table,
            id=id,
            start=start,
            stop=stop,
            from_state=from_state,
            to_state=to_state,
            status=status,
            entered=entered,
        )
        times = map(headers.get, ("start", "stop", "entered"))
        scale = Timescale(table, times, origin, time_unit, headers["id"])
        declared, _ = graph.declare(states, None)
        return cls._from_draft(*read_stacked(table, headers, scale, declared), scale)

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
        """Read one time and one status per row: one event, or competing risks.

        Parameters
        ----------
        table : table or path
        time : str
            The column with the time of the event or of censoring.
        event : str
            The status column: 0/1, true/false or yes/no, giving the states "alive" and "event";
            or a code or name for each cause, with 0 or "censored" for none.
        entry : str, optional
            A column of delayed entry times.
        id : str, optional
            A column that joins the rows of one subject. By default each row is a subject.
        censored : label or list of labels, optional
            The values of ``event`` that mean no event, such as 1 with 1/2 coding.
        states : list, optional
            The initial state and then the causes. Code k is ``states[k]``.
        origin, time_unit
            As in `from_long`.
        """
        table = as_table(table)
        headers = find_all(table, ("entry", "id"), time=time, event=event, entry=entry, id=id)
        times = map(headers.get, ("entry", "time"))
        scale = Timescale(table, times, origin, time_unit, headers.get("id"))
        declared, _ = graph.declare(states, None)
        draft, order = read_survival(table, headers, scale, censored, declared)
        return cls._from_draft(draft, order, [(order[0], cause) for cause in order[1:]], scale)

    @classmethod
    def from_timeline(
        cls,
        table: Any,
        *,
        id: str = "id",
        time: str = "time",
        state: str = "state",
        censored: Any = None,
        entered: str | None = None,
        states: Iterable[Any] | None = None,
        transitions: Graph | None = None,
        origin: Any = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read rows that each say: from this time on, the subject is in this state.

        A row's covariates hold until the subject's next row. A repeated state is no transition,
        and an empty state ends observation. Times are those of the transitions themselves, not
        of visits at which a change was found.

        Parameters
        ----------
        table : table or path
        id, time, state : str
            Column names.
        censored : label or list of labels, optional
            Other values of ``state`` that end observation.
        entered, states, transitions, origin, time_unit
            As in `from_long`.
        """
        table = as_table(table)
        headers = find_all(table, id=id, time=time, state=state, entered=entered)
        order, pairs = graph.declare(states, transitions)
        times = map(headers.get, ("time", "entered"))
        scale = Timescale(table, times, origin, time_unit, headers["id"])
        draft = read_timeline(table, headers, scale, censored, order)
        return cls._from_draft(draft, order, pairs, scale)

    def to_long(self) -> pd.DataFrame:
        """One row per stay, as `from_long` reads it.

        Returns
        -------
        DataFrame
            ``id``, ``start``, ``stop``, ``from_state``, ``to_state`` and the covariates; also
            ``entered`` if the rows alone do not give the start of each sojourn. A covariate with
            one of these names gets the suffix ``_covariate``.
        """
        return export.long_table(self._rows, self.states)

    def to_msdata(self) -> pd.DataFrame:
        """One row per stay and transition at risk, as R's mstate and `from_msdata` read it.

        Returns
        -------
        DataFrame
            ``id``, ``from``, ``to``, ``trans``, ``Tstart``, ``Tstop``, ``time``, ``status`` and
            the covariates. States and transitions are numbered from 1, in the order of
            ``states`` and ``transitions``.
        """
        return export.stacked_table(self._rows, self.states, self.transitions)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the state diagram with the number of each transition, and return the axes."""
        from ..plots.diagram import plot_diagram

        counts = display.counts(self._rows, self.states)
        return plot_diagram(
            self.states, {pair: counts.loc[pair] for pair in self.transitions}, ax=ax
        )

    def __repr__(self) -> str:
        return display.as_text(
            self._rows, self.states, self.transitions, self.time_unit, self._notes
        )

    def _repr_html_(self) -> str:
        return display.as_html(
            self._rows, self.states, self.transitions, self.time_unit, self._notes
        )


def rows_of(histories: Histories) -> Rows:
    """The arrays behind histories, for msxr's higher layers."""
    return histories._rows


def notes_of(histories: Histories) -> tuple[str, ...]:
    """What reading and reshaping left out or moved, as the repr lists it."""
    return histories._notes


def histories_from_rows(
    rows: Rows,
    states: Iterable[str],
    transitions: Iterable[Transition],
    time_unit: str = "unspecified",
    *,
    notes: Iterable[str] = (),
) -> Histories:
    """Histories of rows that are already sorted and valid. Nothing is checked."""
    histories = Histories(rows, states, transitions, time_unit)
    histories._notes = tuple(notes)
    return histories


def _id_column(table: pd.DataFrame, id: str | None) -> str | None:
    return "id" if id is None and "id" in map(folded, table.columns) else id
