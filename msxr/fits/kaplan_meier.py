"""The Kaplan-Meier estimator."""

from typing import Literal

import xarray as xr
from numpy.typing import ArrayLike

from .._types import Table, Times, Transform
from ..design.model_data import Missing
from ..estimators.one_event.estimator import CurveOptions, fit_kaplan_meier
from ..estimators.one_event.event_rows import TableLayout, first_events
from ..estimators.one_event.life_table import SurvivalVariance
from ..histories.histories import Histories
from ..histories.options import Labels, TiedEvents, TimeOrigin
from ..predict import curve_results, survival_results
from .one_event import OneEventFit


def kaplan_meier(
    table: Table | Histories,
    *,
    time: str = "t",
    event: str = "status",
    entry: str | None = None,
    by: str | None = None,
    weights: str | None = None,
    variance: SurvivalVariance | None = None,
    missing: Missing = "raise",
    id: str | Literal[False] | None = None,
    censored: Labels | None = None,
    ties: TiedEvents = "raise",
    gap: float | None = None,
    to_state: Labels | None = None,
    origin: TimeOrigin | None = None,
    time_unit: str = "unspecified",
) -> "KaplanMeier":
    """Estimate the probability of being free of an event: S(t) = ∏ (1 - d / r) over times up to t.

    Parameters
    ----------
    table : DataFrame, path or Histories
        One row per subject, at risk on (entry, time]. An event at time 0 counts, with everyone
        who starts at 0 at risk.
    time, event, entry : str
        The columns of the last time seen, the status then, and the time of a delayed entry.
    by : str, optional
        A column with one curve for each level. Results get a dimension of this name.
    weights : str, optional
        A column of weights, such as sampling or inverse-probability weights. Rows with a weight
        of zero are left out.
    variance : {"greenwood", "robust"}, optional
        The default is Greenwood's, and with ``weights`` the robust infinitesimal jackknife by
        subject. Choose "greenwood" with weights that count identical subjects.
    missing : {"raise", "drop"}
        Whether to refuse the rows that lack a group or a weight, or to leave them out and count
        them in ``dropped()``.
    id, censored, ties, gap, origin, time_unit : optional
        As in ``Histories.from_survival``.
    to_state : label or list, optional
        The causes, or the states of Histories, whose first occurrence is the event. For Histories
        the default is any absorbing state. Other causes and absorbing states censor. Where there
        is only a recurrent event, the default is its first occurrence.

    Examples
    --------
    >>> fit = msxr.kaplan_meier({"t": [1, 2, 3, 4], "status": [1, 0, 1, 0]})
    >>> fit.survival().survival.values
    array([0.75 , 0.375])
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
    rows = first_events(table, layout, to_state=to_state)
    options = CurveOptions(by=by, weights=weights, missing=missing)
    return KaplanMeier(fit_kaplan_meier(rows, options, variance=variance))


class KaplanMeier(OneEventFit):
    """A Kaplan-Meier curve for each group. Made by ``msxr.kaplan_meier``.

    Wherever a method takes ``start``, a number or a list, it conditions on being free of the event
    then. Dimensions are (group, start, time or p); a scalar drops its own.
    """

    _title = "Kaplan-Meier estimate"

    def survival(self, times: Times | None = None, *, start: Times | None = None) -> xr.Dataset:
        """S(t | start), with Greenwood's variance S(t)² Σ d / (r (r - d)), or the robust one.

        Parameters
        ----------
        times : number or list, optional
            By default, every event time.
        start : number or list, optional

        Returns
        -------
        xarray.Dataset
            ``survival`` and ``survival_se``. ``.msxr.interval()`` adds limits. At the default
            times, the coordinates ``first_entry`` and ``last_follow_up`` bound the follow-up.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2())
        >>> fit.survival([60, 120]).survival.values.round(2)
        array([0.66, 0.42])
        """
        return curve_results.estimate(self._table, times, start)

    def likelihood_ratio_interval(
        self, times: Times | None = None, *, start: Times | None = None, level: float = 0.95
    ) -> xr.Dataset:
        """Thomas and Grunkemeier's limits: the values of S(t) that a likelihood-ratio test accepts.

        A fit with robust errors has no likelihood, and refuses.

        Parameters
        ----------
        times, start : number or list, optional
            As in ``survival``. Each time costs one pass over the events before it.
        level : float

        Returns
        -------
        xarray.Dataset
            ``survival``, ``survival_se``, ``survival_lower`` and ``survival_upper``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2())
        >>> round(float(fit.likelihood_ratio_interval(120).survival_lower), 2)
        0.39
        """
        return survival_results.likelihood_ratio_interval(self._table, times, start, level=level)

    def quantile(
        self,
        p: ArrayLike = 0.5,
        *,
        start: Times | None = None,
        level: float = 0.95,
        transform: Transform | None = None,
        bandwidth: float | None = None,
        covariance: bool = False,
    ) -> xr.Dataset:
        """The first time at which S(t) ≤ 1 - p; NaN if the curve never falls that far.

        Parameters
        ----------
        p : number or list
            Fractions that have had the event, between 0 and 1.
        start : number or list, optional
            The quantile is still counted from time 0.
        level, transform
            Of the pointwise interval for S(t) from which Brookmeyer and Crowley's limits are read.
            The default transform is "log-minus-log". These limits need no density, and are better
            than those of ``.msxr.interval()``, which cover a little too seldom in samples of 100.
        bandwidth : float, optional
            The standard error is (1 - p) se(S) / (S f), with the density
            f = (S(t - b) - S(t + b)) / 2b. By default b follows Hall and Sheather's rule.
        covariance : bool
            Add ``quantile_time_cov`` and ``correlation``, on (p, p_2).

        Returns
        -------
        xarray.Dataset
            ``quantile_time`` with ``_se``, ``_lower`` and ``_upper``, and the coordinate
            ``bandwidth``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier(msxr.datasets.mgus2())
        >>> float(fit.quantile(0.5).quantile_time)
        98.0
        """
        return survival_results.quantile(
            self._table,
            p,
            start,
            level=level,
            transform=transform,
            bandwidth=bandwidth,
            covariance=covariance,
        )

    def interquartile_range(
        self, *, start: Times | None = None, bandwidth: float | None = None
    ) -> xr.Dataset:
        """The upper quartile minus the lower, with an error that allows for their correlation.

        Parameters
        ----------
        start, bandwidth : optional
            As in ``quantile``.

        Returns
        -------
        xarray.Dataset
            ``interquartile_range`` and ``interquartile_range_se``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier({"t": range(1, 101), "status": [1] * 100})
        >>> float(fit.interquartile_range().interquartile_range)
        50.0
        """
        return survival_results.interquartile_range(self._table, start, bandwidth=bandwidth)

    def restricted_mean(
        self, times: Times | None = None, *, start: Times | None = None
    ) -> xr.Dataset:
        """The expected time free of the event up to t: the area μ(t) under S from ``start`` to t.

        Greenwood's variance is Σ (μ(t) - μ(u))² d / (r (r - d)) over the event times u up to t.

        Parameters
        ----------
        times, start : number or list, optional
            As in ``survival``.

        Returns
        -------
        xarray.Dataset
            ``restricted_mean`` and ``restricted_mean_se``.

        Examples
        --------
        >>> fit = msxr.kaplan_meier({"t": [1, 2, 3, 4], "status": [1, 1, 1, 1]})
        >>> float(fit.restricted_mean(4).restricted_mean)
        2.5
        """
        return survival_results.restricted_mean(self._table, times, start)
