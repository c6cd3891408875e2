"""Event histories, and the ways to reshape and export them."""

from collections import ChainMap
from collections.abc import Iterable, Sequence
from inspect import currentframe
from typing import TYPE_CHECKING, Self, get_args

import pandas as pd
from numpy.typing import ArrayLike

from .._display import Overview
from .._labels import Transition
from .._messages import check_choice
from .._types import Clock, Table
from ..plots.captions import PlotLabels
from ..plots.diagram import plot_diagram
from ..tables.columns import warn_of_lookalikes
from ..tables.reader import as_table
from . import display, export, graph
from .assembly import Assembled
from .constructors import Constructors
from .cut_points import cut_points
from .editing import CovariateValues, RowCondition, assigned, queried
from .merging import carried_forward, read_measurements
from .options import TieRule, TimeOrigin
from .rows import Rows
from .shifting import shifted
from .splitting import split_into_periods
from .ties import resolve_ties
from .timescale import check_time_unit
from .validation import Problems, validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Histories(Constructors):
    """Validated event histories: who was in which state when, with their covariates.

    Build one with a ``from_`` method. Each takes a pandas, Polars or Arrow table or the path of
    a file, keeps every column that it does not use as a covariate, and reports all faults of
    the table in one ValueError. A row is at risk on (start, stop]. Histories never change:
    `merge`, `split`, `shift`, `assign` and `query` return new ones.

    A layout finds its own columns whatever their letter case, so "From State" serves as
    ``from_state``. Covariates keep their spelling. States are held as text, so 1 and 1.0 are "1".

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
    def _of(cls, assembled: Assembled) -> Self:
        histories = cls(
            assembled.rows, assembled.states, assembled.transitions, assembled.time_unit
        )
        histories._notes = assembled.notes
        return histories

    def _reshaped(
        self, rows: Rows, *, notes: Sequence[str] = (), time_unit: str | None = None
    ) -> Self:
        """Histories with the same graph and new rows, which pass through the validator."""
        problems, all_notes = Problems(), [*self._notes, *notes]
        rows = resolve_ties(rows, TieRule(), problems, all_notes)
        if not len(rows.start):
            raise ValueError("No time at risk is left.")
        validate(rows, self.states, graph.adjacency(self.states, self.transitions), problems)
        problems.raise_any()
        unit = time_unit or self.time_unit
        return self._of(Assembled(rows, self.states, self.transitions, unit, tuple(all_notes)))

    def merge(
        self,
        measurements: Table,
        *,
        time: str = "time",
        id: str = "id",
        columns: str | Sequence[str] | None = None,
        origin: TimeOrigin | None = None,
    ) -> Self:
        """Add covariates that change over time, each value holding until the next.

        A value measured at time t applies after t, so not to an event at t, unless both are
        at time 0. An empty cell changes nothing. Until a subject's first value, a covariate that
        the histories already have keeps its old value, and a new one is missing.

        Parameters
        ----------
        measurements : table or path
            One row for each subject and time, in any order.
        time : str
            The column of times, on the histories' present scale. Merge before `shift`.
        id : str
            The column of subject ids.
        columns : str or list of str, optional
            The columns to add. By default, all the others.
        origin : str, date or number, optional
            Time 0, needed with dates: a column of ``measurements``, a covariate, or one value.

        Examples
        --------
        >>> h = msxr.Histories.from_survival({"id": [1], "t": [9], "status": [1]})
        >>> h.merge({"id": 1, "day": [0, 4], "bili": [1.1, 2.5]}, time="day").to_long()[
        ...     ["start", "stop", "bili"]
        ... ]
           start  stop  bili
        0    0.0   4.0   1.1
        1    4.0   9.0   2.5
        """
        notes: list[str] = []
        measured = read_measurements(
            as_table(measurements, text=[id]),
            self._rows,
            notes,
            id=id,
            time=time,
            names=columns,
            origin=origin,
            time_unit=self.time_unit,
        )
        rows = carried_forward(self._rows, measured)
        warn_of_lookalikes(rows.covariates[measured.values.columns])
        return self._reshaped(rows, notes=notes)

    def split(self, times: ArrayLike, *, name: str = "period", clock: Clock = "forward") -> Self:
        """Cut every stay at the given times, and add the period as a categorical covariate.

        A period includes its upper end, so an event at a cut belongs to the period before it.
        Splitting alone changes no estimate.

        Parameters
        ----------
        times : number or list of numbers
        name : str
            The name of the new covariate.
        clock : {"forward", "reset"}
            Whether the times count from 0 or from entry into the current state.

        Examples
        --------
        >>> h = msxr.Histories.from_survival({"t": [100], "status": [1]})
        >>> h.split([30, 90]).to_long()[["start", "stop", "period"]]
           start   stop    period
        0    0.0   30.0  up to 30
        1   30.0   90.0  30 to 90
        2   90.0  100.0   over 90
        """
        check_choice("clock", clock, get_args(Clock))
        points = cut_points(times, "The times of a split")
        return self._reshaped(split_into_periods(self._rows, points, name, clock))

    def shift(self, by: str | float, *, time_unit: str | None = None) -> Self:
        """Move to another time scale, such as age, on which subjects enter late.

        Parameters
        ----------
        by : str or number
            What to add to every time: a covariate with each subject's place on the new scale at
            time 0, or one number. The covariate stays available to formulas.
        time_unit : str, optional
            The unit of ``by``, if it is not that of the times. They are converted to it first.

        Examples
        --------
        >>> table = {"t": [18], "status": [1], "age": [60]}
        >>> h = msxr.Histories.from_survival(table, time_unit="months")
        >>> h.shift("age", time_unit="years").to_long()[["start", "stop", "age"]]
           start  stop  age
        0   60.0  61.5   60
        """
        if time_unit is not None:
            check_time_unit(time_unit)
        rows = shifted(self._rows, by, self.time_unit, time_unit)
        return self._reshaped(rows, time_unit=time_unit)

    def assign(self, /, **covariates: CovariateValues) -> Self:
        """Add or replace covariates, as `pandas.DataFrame.assign` does.

        Parameters
        ----------
        **covariates : function, value or array
            A function gets the table of `to_long`, with ``entry_time`` and ``earlier_visits``
            added. It should use only what is known when a row starts, so not ``stop`` or
            ``to_state``. An array has one value for each row of that table.

        Examples
        --------
        >>> h = msxr.datasets.mgus2().assign(old=lambda t: t["age"] >= 80)
        >>> h.to_long()["old"].head(3).tolist()
        [True, False, True]
        """
        return self._reshaped(assigned(self._rows, self.states, covariates))

    def query(self, condition: RowCondition) -> Self:
        """Keep the rows that meet a condition, as `pandas.DataFrame.query` does.

        The states and transitions stay as they are, and the repr counts what was left out.

        Parameters
        ----------
        condition : str or function
            In terms of the table that `assign` sees; ``@name`` is a variable of yours. Choosing
            rows by how they end, through ``stop`` or ``to_state``, biases estimates.

        Examples
        --------
        >>> women = msxr.datasets.mgus2().query("sex == 'F' and age >= 80")
        >>> women.to_long()["id"].nunique()
        162
        """
        frame = currentframe()
        caller = frame.f_back if frame else None
        variables = ChainMap(caller.f_locals, caller.f_globals) if caller else ChainMap()
        notes: list[str] = []
        rows = queried(self._rows, self.states, condition, variables, notes)
        return self._reshaped(rows, notes=notes)

    def to_long(self) -> pd.DataFrame:
        """One row per stay, as `from_long` reads it.

        Returns
        -------
        DataFrame
            ``id``, ``start``, ``stop``, ``from_state``, ``to_state`` and the covariates; also
            ``entered`` if the rows alone do not give the start of each sojourn. A covariate with
            one of these names gets the suffix ``_covariate``.

        Examples
        --------
        >>> msxr.Histories.from_survival({"t": [3], "status": [1]}).to_long()
           id  start  stop from_state to_state
        0   0    0.0   3.0      alive    event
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

        Examples
        --------
        >>> msxr.Histories.from_survival({"t": [3], "status": [1]}).to_msdata()
           id  from  to  trans  Tstart  Tstop  time  status
        0   0     1   2      1     0.0    3.0   3.0       1
        """
        return export.stacked_table(self._rows, self.states, self.transitions)

    def plot(self, *, labels: PlotLabels | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the state diagram with the number of each transition, and return the axes.

        Parameters
        ----------
        labels : mapping, optional
            The text to show for a state, in place of its name.
        ax : matplotlib.axes.Axes, optional

        Examples
        --------
        >>> ax = msxr.datasets.mgus2().plot(labels={"pcm": "Malignancy"})  # doctest: +SKIP
        """
        counts = display.counts(self._rows, self.states)
        by_transition = {pair: counts.loc[pair] for pair in self.transitions}
        return plot_diagram(self.states, by_transition, labels=labels, ax=ax)

    def _overview(self) -> Overview:
        return display.overview(
            self._rows, self.states, self.transitions, self.time_unit, self._notes
        )

    def __repr__(self) -> str:
        return self._overview().as_text()

    def _repr_html_(self) -> str:
        return self._overview().as_html()


def rows_of(histories: Histories) -> Rows:
    """The arrays behind histories, for msxr's higher layers."""
    return histories._rows


def notes_of(histories: Histories) -> tuple[str, ...]:
    """What reading and reshaping left out or moved, as the repr lists it."""
    return histories._notes


def absorbing_states(histories: Histories) -> list[int]:
    """The states that no transition leaves, not even a recurrent event."""
    left = {origin for origin, _ in histories.transitions}
    return [index for index, state in enumerate(histories.states) if state not in left]


def recurring_states(histories: Histories) -> list[int]:
    """The states with a transition to themselves."""
    pairs = histories.transitions
    return [index for index, state in enumerate(histories.states) if (state, state) in pairs]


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
