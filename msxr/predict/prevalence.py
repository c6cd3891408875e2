"""The share of a panel's subjects who are in each state, as observed and as a fit expects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed, warn
from .._progress import track
from .._times import align, numbers
from .._types import Number, Times
from ..design.strata import covariate
from ..estimators.fitted_model import FittedModel
from ..estimators.panel.intervals import VisitIntervals, cut, moves_of, segments_of
from ..estimators.panel.kernel import INSIDE, Segments, filtered_probabilities
from ..estimators.panel.model import active_curves, intensities, visits_for
from ..estimators.panel.pieces import all_breaks
from ..histories.panel.panel import scheme_of, visits_of
from ..histories.panel.visits import ObservationScheme, VisitRows
from ..results.schema import describe
from ..tables import columns
from .state_axes import coordinate
from .subject_groups import check_free_name, groups_of

_DEFAULT_TIMES = 41
_BATCH_SEGMENTS = 2**18


def prevalence(
    fitted: FittedModel, *, times: Times | None, by: str | None, end: str | Number | None
) -> xr.Dataset:
    """The options are those of ``PanelFit.prevalence``."""
    panel = visits_for(fitted, "prevalence")
    visits, scheme = _complete_subjects(visits_of(panel), fitted), scheme_of(panel)
    if times is None:
        times = np.linspace(visits.time.min(), visits.time.max(), _DEFAULT_TIMES)
    labels = numbers("times", times)
    points, place = np.unique(align(labels, np.unique(visits.time)), return_inverse=True)
    levels, group = _groups(visits, by)
    until = _last_counted(visits, scheme, end)

    counter = _Counter(fitted, scheme, points)
    observed, expected = np.zeros((2, len(levels), len(points), len(scheme.states)))
    bounds = np.append(np.flatnonzero(visits.is_first), len(visits.time))
    most = max(_BATCH_SEGMENTS // (len(points) + len(visits.time) // len(visits.ids)), 1)
    with track("Prevalence", total=len(visits.ids)) as advance:
        for first in range(0, len(visits.ids), most):
            subjects = np.arange(first, min(first + most, len(visits.ids)))
            rows = np.arange(bounds[first], bounds[subjects[-1] + 1])
            for code in np.unique(group[subjects]):
                batch = visits.take(rows[group[visits.subject[rows]] == code])
                batch_until = until[subjects[group[subjects] == code]]
                observed[code] += counter.observed(batch, batch_until)
                expected[code] += counter.expected(batch, batch_until)
            advance(len(subjects))

    counted = observed.sum(axis=2).round()
    share = np.divide(1, counted, where=counted > 0, out=np.full(counted.shape, np.nan))[..., None]
    dims = by or "group", "time", "to_state"
    result = xr.Dataset(
        {
            "observed_prevalence": (dims, (observed * share).clip(0, 1)[:, place]),
            "expected_prevalence": (dims, (expected * share).clip(0, 1)[:, place]),
            "under_observation": (dims[:2], counted[:, place].astype(int)),
        },
        {dims[0]: levels, "time": labels, "to_state": coordinate("to_state", list(scheme.states))},
    )
    result = result if by else result.squeeze("group", drop=True)
    result = result if np.ndim(times) else result.squeeze("time")
    return describe(result, **fitted.attributes)


def _gives_covariates(visits: VisitRows) -> NDArray:
    """As in the fit, a last visit's covariates are not used; they are often blank at a death."""
    return ~visits.is_last | visits.is_first


def _complete_subjects(visits: VisitRows, fitted: FittedModel) -> VisitRows:
    """What is expected of a subject needs every covariate, whichever states it really took."""
    names = list(fitted.design.variables)
    lacking = visits.covariates[names].isna().any(axis=1).to_numpy() & _gives_covariates(visits)
    if not lacking.any():
        return visits
    incomplete = np.unique(visits.subject[lacking])
    if len(incomplete) == len(visits.ids):
        raise ValueError(f"Every subject lacks one of {listed(names)} at some visit. Fill them in.")
    warn(
        f"Both prevalences leave out {len(incomplete):,} subject(s) who lack one of "
        f"{listed(names)} at some visit: {listed(visits.ids[incomplete])}."
    )
    return visits.take(~np.isin(visits.subject, incomplete))


def _groups(visits: VisitRows, by: str | None) -> tuple[list, NDArray]:
    """The groups' labels, and each subject's group."""
    if by is None:
        return [0], np.zeros(len(visits.ids), dtype=int)
    if not isinstance(by, str):
        raise TypeError(f"by={by!r} must name one covariate.")
    values = covariate(visits.covariates, by)[visits.is_first]
    check_free_name(by)
    remedy = "Add a column of a few groups to the table, as pandas.cut makes."
    return groups_of(values, by, remedy=remedy)


def _last_counted(
    visits: VisitRows, scheme: ObservationScheme, end: str | Number | None
) -> NDArray:
    """By subject: its last visit, or if that is in an absorbing state, the end of its follow-up."""
    last = visits.time[visits.is_last]
    is_absorbed = ~(scheme.members @ scheme.allowed).any(axis=1)[visits.label[visits.is_last]]
    if isinstance(end, str):
        column = covariate(visits.covariates, end)
        if column.dtype.kind in "mM":
            raise ValueError(
                f"Column {end!r} holds dates or durations. For end=, add a column of numbers on "
                "the scale of the visits' times."
            )
        values = pd.Series(columns.numbers(column))
        planned = values.groupby(visits.subject).max().to_numpy()
        if (unknown := np.isnan(planned) & is_absorbed).any():
            raise ValueError(
                f"Column {end!r} is empty for subjects {listed(visits.ids[unknown])}. Give the "
                "time up to which each would have been followed."
            )
    elif end is not None and np.ndim(end):
        raise TypeError("end= takes one time, or the name of a covariate with each subject's own.")
    else:
        planned = np.inf if end is None else numbers("end", end)[0]
    return np.where(is_absorbed, np.fmax(last, planned), last)


class _Counter:
    """Numbers of subjects by (time, state). Each counts from its first visit to ``until``."""

    def __init__(self, fitted: FittedModel, scheme: ObservationScheme, times: NDArray) -> None:
        self.fitted, self.scheme, self.times = fitted, scheme, times
        self.curves = active_curves(fitted, "prevalence")
        self.breaks = all_breaks(self.curves)

    def _rates(self, visits: VisitRows, used: NDArray, profile: NDArray, stop: NDArray) -> NDArray:
        """``profile`` numbers the ``used`` visits, whose covariates hold."""
        design, table = self.fitted.design, visits.covariates
        covariates = design.covariates(
            {name: table[name].to_numpy()[used] for name in design.variables}, len(used)
        )
        values = self.fitted.increments.coefficients
        return intensities(self.curves, values, covariates, profile, stop)

    def observed(self, visits: VisitRows, until: NDArray) -> NDArray:
        """A subject stays in the state last seen."""
        first = np.searchsorted(self.times, visits.time)
        past = np.roll(first, -1)
        past[visits.is_last] = np.searchsorted(self.times, until, side="right")
        changes = np.zeros((len(self.times) + 1, len(self.scheme.states)))
        shares = self._shares(visits)
        np.add.at(changes, first, shares)
        np.subtract.at(changes, past, shares)
        return changes.cumsum(axis=0)[:-1]

    def _shares(self, visits: VisitRows) -> NDArray:
        """A label for several states is shared out by the fit, given the visits up to there."""
        shares = self.scheme.members[visits.label].astype(float)
        is_vague = shares.sum(axis=1) > 1
        if not is_vague.any():
            return shares
        intervals = VisitIntervals.of(visits, self.scheme)
        cuts = cut(intervals.start, intervals.stop, self.breaks)
        rates = self._rates(visits, intervals.visit, cuts.interval, cuts.stop)
        given = filtered_probabilities(moves_of(self.scheme), segments_of(intervals, cuts), rates)
        shares[is_vague] = given[cuts.is_last, : shares.shape[1]][is_vague[intervals.visit + 1]]
        if np.isnan(shares).any():
            raise ValueError(
                "Some visits are impossible under these intensities. Ask the fit as it was made, "
                "with all its transitions."
            )
        return shares

    def expected(self, visits: VisitRows, until: NDArray) -> NDArray:
        """A subject starts in its first state, and has its own covariates as they change."""
        used = np.flatnonzero(_gives_covariates(visits))
        subject, start = visits.subject[used], visits.time[used]
        is_final = np.roll(visits.is_first[used], -1)
        stop = np.where(is_final, until[subject], np.roll(start, -1))
        stop = np.maximum(np.minimum(stop, self.times[-1]), start)
        cuts = cut(start, stop, np.union1d(self.breaks, self.times))
        initial = self.scheme.members[visits.label[visits.is_first]].argmax(axis=1)
        segments = Segments(
            bounds=np.searchsorted(subject[cuts.interval], np.arange(len(visits.ids) + 1)),
            initial=initial,
            length=cuts.stop - cuts.start,
            label=np.full(len(cuts.stop), INSIDE),
            is_entry=np.zeros(len(cuts.stop), dtype=bool),
        )
        # Nothing is taken as seen, so every transition is open.
        moves = moves_of(replace(self.scheme, exact=()))
        rates = self._rates(visits, used, cuts.interval, cuts.stop)
        probabilities = filtered_probabilities(moves, segments, rates)

        counts = np.zeros((len(self.times), len(self.scheme.states)))
        asked = np.isin(cuts.stop, self.times) & (segments.length > 0)
        np.add.at(counts, np.searchsorted(self.times, cuts.stop[asked]), probabilities[asked])
        entry = visits.time[visits.is_first]
        asked = np.isin(entry, self.times)
        np.add.at(counts, (np.searchsorted(self.times, entry[asked]), initial[asked]), 1.0)
        return counts
