"""The ways to read a table as Histories: their options, and what those mean."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self, get_args

from numpy.typing import ArrayLike

from .._messages import check_choice
from .._types import Table
from ..tables.columns import find_all, find_each, folded
from ..tables.reader import as_table
from .assembly import Assembled
from .layouts.event_tables import read_tables
from .layouts.events import read_events
from .layouts.long import read_long
from .layouts.stacked import read_stacked
from .layouts.survival import read_survival
from .layouts.timeline import read_timeline
from .layouts.wide import read_wide, transitions_in
from .options import (
    EndOfFollowUp,
    EventColumns,
    Graph,
    Label,
    Labels,
    TiedEvents,
    TimeOrigin,
    Unreachable,
    shared_options,
)
from .subjects import warn_of_repeated_ids
from .validation import Problems


class Constructors(ABC):
    """The ``from_`` methods of `Histories`."""

    @classmethod
    @abstractmethod
    def _of(cls, assembled: Assembled) -> Self: ...

    @classmethod
    def from_long(
        cls,
        table: Table,
        *,
        id: str = "id",
        start: str | None = "start",
        stop: str = "stop",
        from_state: str | None = "from_state",
        to_state: str = "to_state",
        initial: Label | None = None,
        censored: Labels | None = None,
        recurrent: bool | Labels = False,
        entered: str | None = None,
        states: Iterable[Label] | None = None,
        transitions: Graph | None = None,
        ties: TiedEvents = "raise",
        gap: float | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one row per stay in a state.

        Rows may come in any order, start late, leave gaps, and split a stay where a covariate
        changes. In data that starts at 0, an event at time 0 counts. Other censored stays of no
        length are left out, and the repr counts them.

        A stay that is split is still one sojourn. After a gap, a subject may be in any state that
        its last one leads to.

        Parameters
        ----------
        table : table or path
        id, stop, to_state : str
            Column names. An empty ``to_state`` means no transition.
        start : str or None
            A column name. With None a row starts where its subject's last one ended, or at 0.
        from_state : str or None
            A column name. With None a row starts in the state that its subject last entered.
        initial : label or str, optional
            With ``from_state=None``, the state in which everyone starts or the column that holds
            each subject's. By default, the first declared state.
        censored : label or list of labels, optional
            Other values of ``to_state`` that mean no transition. ``"from_state"`` stands for a
            row's own from-state. A file's labelled value is named by its label or its code.
        recurrent : bool, label or list of labels
            Allows transitions from a state to itself, for events that can happen again. A label
            takes the rows with that ``to_state`` as such events; unless it is a state, the subject
            stays where it was. True takes the rows whose ``to_state`` is their from-state, or with
            ``from_state=None`` the only label of an event.
        entered : str, optional
            A column with the time of entry into ``from_state``, for the reset clock. Without it
            a subject's first sojourn began at time 0, and one after a gap at an unknown time.
        states : list, optional
            The states in order. By default, that of ``transitions``, else of a factor's levels,
            else the order in which subjects pass through them.
        transitions : mapping or list of pairs, optional
            The graph, as ``{"well": ["ill", "dead"], "ill": ["dead"]}``. By default, the
            transitions that occur.
        ties : {"raise", "separate", "first", "last"}
            What to do when two events of a subject share a time. "separate" keeps both by moving
            the earlier one back by ``gap``, and moves an event at time 0 or at entry on by
            ``gap``. "last" goes straight to the later state. "first" leaves the later event out.
        gap : float, optional
            For ``ties="separate"``; less than the unit in which times were recorded.
        origin : str, date or number, optional
            Time 0, needed with dates: a column or one value for everyone. Naming the ``start``
            column counts from each subject's first start.
        time_unit : str
            The unit of the times. Dates and durations are converted to it: "seconds", "minutes",
            "hours", "days" (their default), "weeks", "months" or "years" of 365.25 days.

        Examples
        --------
        >>> table = {"id": [1, 1, 2], "stop": [4, 9, 6], "to_state": ["ill", "dead", None]}
        >>> h = msxr.Histories.from_long(table, start=None, from_state=None, initial="well")
        >>> h.transitions
        (('well', 'ill'), ('ill', 'dead'))
        """
        options = shared_options(states, transitions, ties, gap, recurrent, origin, time_unit)
        frame = as_table(table, text=[id])
        headers = find_all(
            frame,
            ("start", "from_state", "entered"),
            id=id,
            start=start,
            stop=stop,
            from_state=from_state,
            to_state=to_state,
            entered=entered,
        )
        return cls._of(read_long(frame, headers, options, censored=censored, initial=initial))

    @classmethod
    def from_wide(
        cls,
        table: Table,
        *,
        transitions: Graph | None = None,
        events: Mapping[Any, EventColumns],
        id: str | None = None,
        entry: str | None = None,
        end: str | None = None,
        initial: Label | None = None,
        keep: str | Sequence[str] = (),
        ties: TiedEvents = "raise",
        gap: float | None = None,
        unreachable: Unreachable = "raise",
        states: Iterable[Label] | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one row per subject, with the time of each event in a column of its own.

        From time 0, each subject moves to the earliest event that its state leads to. With none
        left, it is censored at the earliest end of follow-up among those events. Events after an
        absorbing state are left out, and the repr counts them.

        Parameters
        ----------
        table : table or path
        transitions : mapping or list of pairs
            The graph, as ``{"well": ["ill", "dead"], "ill": ["dead"]}``. It may be left out if
            every key of ``events`` is a transition.
        events : mapping
            For each state that can be entered, its columns: a time, where empty or infinite means
            never; a (time, status), with a status of 0/1, true/false or yes/no; or a (time,
            status, value that means the event). A state that is reached through several columns
            takes a key (from, to) for each.
        id : str, optional
            By default the column "id" if there is one, else the row labels.
        entry : str, optional
            A column of delayed entry times. Events up to then only set the state at entry.
        end : str, optional
            A column with the end of follow-up, needed if no (time, status) gives it.
        initial : label or str, optional
            The state at time 0, or a column of them. By default, the graph's first state.
        keep : str or list of str
            Columns of the layout that stay as covariates too. Until an event has happened, its
            time is missing and its status is 0.
        ties : {"raise", "separate", "first", "last"}
            What to do when two events of a subject share a time. "separate" keeps both, in state
            order, as in `from_long`. "last" keeps only the later state, "first" only the earlier
            of two competing states.
        unreachable : {"raise", "ignore"}
            What to do with an event to which the subject's state at the time does not lead.
        gap, states, origin, time_unit
            As in `from_long`.

        Examples
        --------
        >>> table = {"onset": [4, None], "last_seen": [9, 6], "died": [1, 0]}
        >>> h = msxr.Histories.from_wide(
        ...     table,
        ...     transitions={"well": ["ill", "dead"], "ill": ["dead"]},
        ...     events={"ill": "onset", "dead": ("last_seen", "died")},
        ...     keep=["onset"],
        ... )
        >>> h.to_long()[["id", "stop", "from_state", "onset"]]
           id  stop from_state  onset
        0   0   4.0       well    NaN
        1   0   9.0        ill    4.0
        2   1   6.0       well    NaN
        """
        check_choice("unreachable", unreachable, get_args(Unreachable))
        graph = transitions_in(events) if transitions is None else transitions
        options = shared_options(states, graph, ties, gap, False, origin, time_unit)
        frame = as_table(table, text=[id or "id"])
        if id is None and "id" in map(folded, frame.columns):
            id = "id"
        headers = find_all(frame, ("id", "entry", "end"), id=id, entry=entry, end=end)
        assembled = read_wide(
            frame,
            headers,
            options,
            events=events,
            initial=initial,
            keep=keep,
            unreachable=unreachable,
        )
        return cls._of(assembled)

    @classmethod
    def from_msdata(
        cls,
        table: Table,
        *,
        states: Iterable[Label] | None = None,
        id: str = "id",
        start: str = "Tstart",
        stop: str = "Tstop",
        from_state: str = "from",
        to_state: str = "to",
        status: str = "status",
        recurrent: bool = False,
        entered: str | None = None,
        ties: TiedEvents = "raise",
        gap: float | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read the stacked rows of R's mstate: each stay once per transition out of its state.

        The graph is every pair of ``from`` and ``to`` in the table. The columns ``trans`` and
        ``time`` follow from the others and are dropped.

        Parameters
        ----------
        table : table or path
        states : list, optional
            The names of states 1, 2, and so on. By default, those that an R file's msdata has in
            its ``trans`` attribute, or else the numbers.
        id, start, stop, from_state, to_state, status : str
            Column names.
        recurrent : bool
            Allows transitions from a state to itself.
        entered, ties, gap, origin, time_unit
            As in `from_long`.

        Examples
        --------
        >>> table = {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 5, "status": [0, 1]}
        >>> msxr.Histories.from_msdata(table, states=["well", "ill", "dead"]).transitions
        (('well', 'ill'), ('well', 'dead'))
        """
        options = shared_options(states, None, ties, gap, recurrent, origin, time_unit)
        frame = as_table(table, text=[id])
        headers = find_all(
            frame,
            id=id,
            start=start,
            stop=stop,
            from_state=from_state,
            to_state=to_state,
            status=status,
            entered=entered,
        )
        return cls._of(read_stacked(frame, headers, options))

    @classmethod
    def from_survival(
        cls,
        table: Table,
        *,
        time: str = "t",
        event: str = "status",
        entry: str | None = None,
        id: str | Literal[False] | None = None,
        censored: Labels | None = None,
        recurrent: bool | Labels = False,
        states: Iterable[Label] | None = None,
        keep: str | Sequence[str] = (),
        ties: TiedEvents = "raise",
        gap: float | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one time and one status per row: one event, competing risks or recurrent events.

        Parameters
        ----------
        table : table or path
        time : str
            The column with the time of the event or of censoring.
        event : str
            The status column: 0/1, true/false or yes/no, giving the states "alive" and "event";
            or a code or name for each cause, with 0 or "censored" for none.
        entry : str, optional
            A column of delayed entry times, or of each row's start.
        id : str or False, optional
            A column that joins the rows of one subject. By default each row is a subject, with a
            warning if an id column repeats. False says that this is meant.
        censored : label or list of labels, optional
            The values of ``event`` that mean no event, such as 1 with 1/2 coding.
        recurrent : bool, label or list of labels
            True if the event can happen again, or the cause that can while the others end
            follow-up. It is a transition from the initial state to itself, and needs ``id``.
            Without ``entry``, a row starts where its subject's last one ended.
        states : list, optional
            The initial state and then the causes. Code k is ``states[k]``. A cause that recurs
            is no state, and may be left out.
        keep : str or list of str
            The ``entry`` or ``origin`` column, if it is to be a covariate too.
        ties, gap, origin, time_unit
            As in `from_long`.

        Examples
        --------
        >>> table = {"id": [1, 1, 1, 2], "t": [2, 5, 8, 6], "status": [1, 1, 2, 0]}
        >>> h = msxr.Histories.from_survival(table, id="id", recurrent=1, states=["alive", "dead"])
        >>> h.transitions
        (('alive', 'alive'), ('alive', 'dead'))
        """
        options = shared_options(states, None, ties, gap, recurrent, origin, time_unit)
        frame = as_table(table, text=[id or "id"])
        joining = None if id is False else id
        headers = find_all(frame, ("entry", "id"), time=time, event=event, entry=entry, id=joining)
        histories = cls._of(read_survival(frame, headers, options, censored=censored, keep=keep))
        if id is None:
            warn_of_repeated_ids(frame)
        return histories

    @classmethod
    def from_timeline(
        cls,
        table: Table,
        *,
        id: str = "id",
        time: str = "time",
        state: str | None = "state",
        breaks: ArrayLike | None = None,
        end: EndOfFollowUp | None = None,
        censored: Labels | None = None,
        recurrent: bool | Labels = False,
        entered: str | None = None,
        states: Iterable[Label] | None = None,
        transitions: Graph | None = None,
        ties: TiedEvents = "raise",
        gap: float | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read rows that each say: from this time on, the subject is in this state.

        A row's covariates hold until the subject's next row. A repeated state is no transition,
        and an empty state ends observation. Each time is taken as that of the transition itself,
        even if it is that of a visit at which a change was found.

        Parameters
        ----------
        table : table or path
        id, time : str
            Column names. Rows of a subject that share a time are taken in the table's order.
        state : str or None
            A column name. With None, everyone is in one state until an event of ``end``.
        breaks : list of numbers, optional
            Cuts the measurement in ``state`` into intervals that include their upper ends, and
            makes those the states. ``states`` may name them. An empty cell changes nothing.
        end : str or mapping, optional
            Where other columns give the end of follow-up: its time column, or for each final
            state the columns as in `from_wide`, such as ``{"dead": ("futime", "status")}``. The
            key None takes a column with the time at which the others were last seen.
        censored : label or list of labels, optional
            Other values of ``state`` that end observation.
        recurrent : bool, label or list of labels
            True makes each repeated state an event. A label does so for the rows that have it;
            unless it is a declared state, the subject stays where it was.
        entered, states, transitions, ties, gap, origin, time_unit
            As in `from_long`.

        Examples
        --------
        >>> visits = {"id": 1, "time": [0, 3], "bili": [0.8, 2.5], "futime": 7, "died": 1}
        >>> end = {"dead": ("futime", "died")}
        >>> msxr.Histories.from_timeline(visits, state="bili", breaks=[1], end=end).transitions
        (('up to 1', 'over 1'), ('over 1', 'dead'))
        """
        options = shared_options(states, transitions, ties, gap, recurrent, origin, time_unit)
        frame = as_table(table, text=[id])
        headers = find_all(
            frame, ("state", "entered"), id=id, time=time, state=state, entered=entered
        )
        assembled = read_timeline(
            frame, headers, options, censored=censored, end=end, breaks=breaks
        )
        return cls._of(assembled)

    @classmethod
    def from_events(
        cls,
        subjects: Table,
        events: Table | None = None,
        *,
        id: str = "id",
        time: str | Sequence[str] = "time",
        event: str | None = "event",
        status: str | None = None,
        end: EndOfFollowUp | None = None,
        entry: str | float | None = None,
        initial: Label | None = None,
        count: Labels | None = None,
        covariates: Labels | None = None,
        censored: Labels | None = None,
        recurrent: bool | Labels = False,
        states: Iterable[Label] | None = None,
        transitions: Graph | None = None,
        ties: TiedEvents = "raise",
        gap: float | None = None,
        unreachable: Unreachable = "raise",
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read a row for each event, beside a table with a row for each subject.

        Each event moves its subject to the state of the same name. Events after the end of
        follow-up or an absorbing state are left out, and the repr counts them.

        Parameters
        ----------
        subjects : table or path
            The covariates, and the columns of ``end``, ``entry``, ``initial`` and ``origin``.
        events : table or path, optional
            By default ``subjects`` holds the events too, and repeats the covariates on each row.
        id : str
            The column that both tables share.
        time : str or list of str
            The column of event times, or several such columns.
        event : str or None
            The column with each event's kind. With None there is one kind, "event", and an empty
            time means none.
        status : str, optional
            A column that says whether each event happened. If not, its time is the end of
            follow-up.
        end : str or mapping, optional
            The end of follow-up and the states that can end it, as in `from_timeline`. It is
            needed unless ``status`` or ``censored`` gives it.
        entry : str or number, optional
            When observation begins. Events up to then only set the state at entry.
        initial : label or str, optional
            The state before any event, or a column of them. By default the first declared state,
            or else "alive".
        count : list of labels, optional
            Makes the state the number of these kinds of event that the subject has had: "0", "1"
            and so on, unless ``states`` names them. Kinds that no option names are left out.
        covariates : label or list of labels, optional
            Kinds of event that become covariates: 0 until the first such event, and 1 after it.
        censored : label or list of labels, optional
            Kinds of event that mark the end of follow-up. The label "" is an empty cell.
        recurrent : bool, label or list of labels
            The kinds of event that can happen again and leave the state as it is, or True if
            there is only one kind.
        states : list, optional
            The states in order, which is also the order of simultaneous events. If the kinds are
            codes, code k is ``states[k]``.
        unreachable : {"raise", "ignore"}
            What to do with an event that is no state, or to which the subject's state does not
            lead.
        transitions, ties, gap, origin, time_unit
            As in `from_long`.

        Examples
        --------
        >>> subjects = {"id": [1, 2], "futime": [9, 6], "died": [1, 0]}
        >>> events = {"id": [1], "time": [4], "event": ["stroke"]}
        >>> h = msxr.Histories.from_events(subjects, events, end={"dead": ("futime", "died")})
        >>> h.transitions
        (('alive', 'stroke'), ('stroke', 'dead'))
        """
        check_choice("unreachable", unreachable, get_args(Unreachable))
        options = shared_options(states, transitions, ties, gap, recurrent, origin, time_unit)
        subject_frame = as_table(subjects, text=[id])
        event_frame = subject_frame if events is None else as_table(events, text=[id])
        headers = find_all(event_frame, ("event", "status"), id=id, event=event, status=status)
        problems, notes = Problems(), list[str]()
        tables = read_tables(
            subject_frame,
            event_frame,
            headers,
            options,
            problems,
            notes,
            id=id,
            times=find_each(event_frame, time, "time"),
            end=end,
            entry=entry,
            censored=censored,
        )
        assembled = read_events(
            tables,
            options,
            problems,
            notes,
            initial=initial,
            count=count,
            covariates=covariates,
            unreachable=unreachable,
        )
        return cls._of(assembled)
