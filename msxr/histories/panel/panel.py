"""The class that users hold for states seen at visits."""

from collections.abc import Iterable
from typing import Self

import pandas as pd

from ..._types import Table
from ...tables.columns import find_all
from ...tables.reader import as_table
from ..options import Graph, Label, Labels, TimeOrigin
from . import display
from .reading import StateSets, declare_scheme, read_visits
from .visits import ObservationScheme, VisitRows


class Panel:
    """Validated panel data: each subject's state at its visits, with the covariates seen there.

    What happened between two visits is unknown. Build one with `from_long`, and fit it with
    `msxr.parametric`. Its repr counts the pairs of states at successive visits.

    Attributes
    ----------
    states : tuple of str
        The states, in the order of every result.
    transitions : tuple of (str, str)
        The direct transitions, of which any number may happen between two visits.
    exact : tuple of str
        The states whose entry is dated.
    time_unit : str
        The unit of every time, which results carry as an attribute.
    """

    def __init__(
        self,
        visits: VisitRows,
        scheme: ObservationScheme,
        time_unit: str = "unspecified",
        notes: Iterable[str] = (),
    ) -> None:
        if not isinstance(visits, VisitRows):
            raise TypeError("Read a table with Panel.from_long.")
        self._visits = visits
        self._scheme = scheme
        self._notes = tuple(notes)
        self.states = scheme.states
        self.transitions = scheme.transitions
        self.exact = scheme.exact
        self.time_unit = time_unit

    @classmethod
    def from_long(
        cls,
        table: Table,
        *,
        id: str = "id",
        time: str = "time",
        state: str = "state",
        transitions: Graph | None = None,
        exact: Labels | None = None,
        censored: StateSets | None = None,
        states: Iterable[Label] | None = None,
        origin: TimeOrigin | None = None,
        time_unit: str = "unspecified",
    ) -> Self:
        """Read one row per visit.

        Rows may come in any order. Every other column is a covariate, whose value at a visit holds
        until the next. Visits before a subject's first known state, or after an absorbing one, are
        left out, and the repr counts them.

        Parameters
        ----------
        table : table or path
        id, time, state : str
            Column names.
        transitions : mapping or list of pairs
            The direct transitions, as ``{"well": ["ill", "dead"], "ill": ["dead"]}``. Two visits
            may be several of these apart, so they cannot be read from the data.
        exact : label or list of labels, optional
            States, such as death, whose entry is dated although the state just before is unknown.
            A subject's first row in such a state is the moment of entry, and every entry has a
            row. It must be impossible to leave the state and come back.
        censored : label, list of labels or mapping, optional
            Labels that stand for several states, as ``{"alive": ["well", "ill"]}``. A label alone
            stands for every state that is not absorbing. ``""`` names the empty cells.
        states : list, optional
            The states in order. By default, that of ``transitions``.
        origin : str, date or number, optional
            Time 0, needed with dates: a column or one value for everyone. Naming the ``time``
            column counts from each subject's first visit.
        time_unit : str
            As in `Histories.from_long`.

        Examples
        --------
        >>> table = {"id": [1, 1, 1, 2, 2], "time": [0, 1, 2.4, 0, 1]}
        >>> table["state"] = ["well", "ill", "dead", "well", "well"]
        >>> graph = {"well": ["ill", "dead"], "ill": ["dead"]}
        >>> msxr.Panel.from_long(table, transitions=graph, exact="dead")
        Panel of 2 subjects at 5 visits, from 0 to 2.4
        next visit well ill dead
        visit
        well          1   1    0
        ill           0   0    1
        Transitions: 'well -> ill', 'well -> dead', 'ill -> dead'
        Entry is dated for: 'dead'
        Covariates: none
        """
        scheme = declare_scheme(states, transitions, exact, censored)
        frame = as_table(table, text=[id])
        headers = find_all(frame, (), id=id, time=time, state=state)
        visits, unit, notes = read_visits(
            frame, headers, scheme, origin=origin, time_unit=time_unit
        )
        return cls(visits, scheme, unit, notes)

    def pairs(self) -> pd.DataFrame:
        """Count the pairs of states at successive visits, as msm's ``statetable.msm`` does.

        Returns
        -------
        DataFrame
            A row for each label at one visit, and a column for each at the next.

        Examples
        --------
        >>> table = {"id": 1, "time": [0, 1, 2], "state": ["well", "well", "ill"]}
        >>> msxr.Panel.from_long(table, transitions={"well": ["ill"]}).pairs().loc["well"].tolist()
        [1, 1]
        """
        return display.pair_counts(self._visits, self._scheme)

    def to_long(self) -> pd.DataFrame:
        """One row per visit, as `from_long` reads it.

        Returns
        -------
        DataFrame
            ``id``, ``time``, ``state`` and the covariates. A covariate with one of these names
            gets the suffix ``_covariate``.

        Examples
        --------
        >>> table = {"id": 1, "time": [2, 0], "state": ["ill", "well"]}
        >>> msxr.Panel.from_long(table, transitions={"well": ["ill"]}).to_long()
           id  time state
        0   1   0.0  well
        1   1   2.0   ill
        """
        visits = self._visits
        state = pd.Categorical.from_codes(visits.label, pd.Index(self._scheme.labels))
        table = pd.DataFrame(
            {"id": visits.ids[visits.subject], "time": visits.time, "state": state}
        )
        renamed = {name: f"{name}_covariate" for name in table}
        return table.join(visits.covariates.rename(columns=renamed))

    def __repr__(self) -> str:
        return display.overview(self._visits, self._scheme, self.time_unit, self._notes).as_text()

    def _repr_html_(self) -> str:
        return display.overview(self._visits, self._scheme, self.time_unit, self._notes).as_html()


def visits_of(panel: Panel) -> VisitRows:
    """The arrays behind a panel, for msxr's higher layers."""
    return panel._visits


def scheme_of(panel: Panel) -> ObservationScheme:
    """A panel's graph and labels, for msxr's higher layers."""
    return panel._scheme


def notes_of(panel: Panel) -> tuple[str, ...]:
    """What reading left out, as the repr lists it."""
    return panel._notes


def refuse_panel(data: object) -> None:
    """For models that need the time of every transition."""
    if isinstance(data, Panel):
        raise TypeError(
            "This needs the exact time of every transition, and a Panel has states only at "
            "visits. Fit it with msxr.parametric(panel, distribution='exponential'), or with "
            "distribution='piecewise' and breaks=."
        )
