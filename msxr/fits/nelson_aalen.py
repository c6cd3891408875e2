"""The Nelson-Aalen estimator, and the hazard rate smoothed from it."""

from typing import Literal

import xarray as xr

from .._types import Table, Times
from ..design.model_data import Missing
from ..estimators.one_event.estimator import CurveOptions, fit_nelson_aalen
from ..estimators.one_event.event_rows import TableLayout, every_event
from ..estimators.one_event.exposure import HazardExposure
from ..estimators.one_event.life_table import HazardVariance
from ..histories.histories import Histories
from ..histories.options import Labels, TiedEvents, TimeOrigin
from ..predict import curve_results
from .one_event import OneEventFit


def nelson_aalen(
    table: Table | Histories,
    *,
    time: str = "t",
    event: str = "status",
    entry: str | None = None,
    by: str | None = None,
    weights: str | None = None,
    variance: HazardVariance | None = None,
    exposure: HazardExposure | None = None,
    missing: Missing = "raise",
    id: str | Literal[False] | None = None,
    censored: Labels | None = None,
    ties: TiedEvents = "raise",
    gap: float | None = None,
    from_state: Labels | None = None,
    to_state: Labels | None = None,
    origin: TimeOrigin | None = None,
    time_unit: str = "unspecified",
) -> "NelsonAalen":
    """Estimate A(t) = ∫ α for events with intensity α(t) Y(t), as Σ d / Y over times up to t.

    Parameters
    ----------
    table : DataFrame, path or Histories
        Rows at risk on (entry, time]. For recurrent events, one row for each stretch up to an
        event or to the end of follow-up.
    time, event, entry, by, weights, missing
        As in ``kaplan_meier``.
    variance : {"tie-corrected", "aalen", "robust"}, optional
        Σ (r - d) d / ((r - 1) r²), Σ d / Y², or the infinitesimal jackknife by subject. The
        default is "robust" with ``weights`` or if a subject has a recurrent event more than once.
        Otherwise it is "tie-corrected", or "aalen" with ``exposure``. Those two take weights as
        numbers of identical subjects.
    exposure : str or callable, optional
        Y(t), where it is not the number at risk r. A column is summed over the rows at risk. A
        function is called at each event time as ``exposure(time, rows)``, with the other columns of
        the group's rows at risk, and returns Y just before that time, or each row's share of it.
        A function allows no robust errors, so recurrent events then keep the default "aalen".
    id : str, optional
        The subject's column, which joins the rows of recurrent events. Without ``entry``, each
        then starts where the last one ended. False says that every row is its own subject.
    censored, ties, gap, origin, time_unit : optional
        As in ``Histories.from_survival``.
    from_state, to_state : label or list, optional
        The event is each move from one of ``from_state`` (by default, any other state) into one of
        ``to_state`` (by default, any absorbing state). A recurrent event is a move from its state
        to the same state, and is the default where there is no absorbing state.

    Examples
    --------
    >>> fit = msxr.nelson_aalen({"t": [1, 2, 3, 4], "status": [1, 0, 1, 0]})
    >>> fit.cumulative_hazard().cumulative_hazard.values
    array([0.25, 0.75])
    """
    layout = TableLayout(
        time=time,
        event=event,
        entry=entry,
        id=id,
        censored=censored,
        ties=ties,
        gap=gap,
        origin=origin,
        time_unit=time_unit,
    )
    rows = every_event(table, layout, from_state=from_state, to_state=to_state)
    options = CurveOptions(by=by, weights=weights, missing=missing, exposure=exposure)
    return NelsonAalen(fit_nelson_aalen(rows, options, variance=variance))


class NelsonAalen(OneEventFit):
    """A Nelson-Aalen curve for each group. Made by ``msxr.nelson_aalen``.

    Dimensions are (group, start, time); a scalar drops its own.
    """

    _title = "Nelson-Aalen estimate"

    def cumulative_hazard(
        self, times: Times | None = None, *, start: Times | None = None
    ) -> xr.Dataset:
        """A(t), or its increment A(t) - A(start) over (start, t].

        Parameters
        ----------
        times : number or list, optional
            By default, every event time.
        start : number or list, optional

        Returns
        -------
        xarray.Dataset
            ``cumulative_hazard`` and ``cumulative_hazard_se``. ``.msxr.interval()`` adds limits.
            At the default times, the coordinates ``first_entry`` and ``last_follow_up`` bound the
            follow-up.

        Examples
        --------
        >>> fit = msxr.nelson_aalen(msxr.datasets.mgus2())
        >>> round(float(fit.cumulative_hazard(120, start=60).cumulative_hazard), 2)
        0.46
        """
        return curve_results.estimate(self._table, times, start)

    def hazard(
        self,
        times: Times | None = None,
        *,
        bandwidth: float | None = None,
        start: float | None = None,
    ) -> xr.Dataset:
        """The rate α(t) = Σ K((t - u) / b) dA(u) / b, with Epanechnikov's kernel K.

        Near either end of follow-up the kernel is rescaled by its mass inside. The standard error
        leaves out the bias from smoothing. Robust errors cost a pass over the rows for each time.

        Parameters
        ----------
        times : number or list, optional
            By default, every event time. Outside a group's follow-up the rate is NaN.
        bandwidth : float, optional
            The kernel's half-width b. By default, Silverman's rule on each group's event times.
        start : number, optional
            Use only the follow-up after this time.

        Returns
        -------
        xarray.Dataset
            ``hazard`` and ``hazard_se``, and the coordinate ``bandwidth``.

        Examples
        --------
        >>> fit = msxr.nelson_aalen(msxr.datasets.mgus2())
        >>> round(float(fit.hazard(60, bandwidth=24).hazard), 3)
        0.007
        """
        return curve_results.smoothed_hazard(self._table, times, start, bandwidth=bandwidth)
