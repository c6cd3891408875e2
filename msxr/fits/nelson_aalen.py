"""The Nelson-Aalen estimator, and the hazard rate smoothed from it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .. import _times
from .._arrays import running
from .._messages import check_choice
from ..estimators.one_event.event_rows import read as read_rows
from ..estimators.one_event.life_table import Curve, Exposure, Steps, tabulate
from .one_event import OneEventFit, check_bandwidth


def nelson_aalen(
    table: Any,
    *,
    time: str = "t",
    event: str = "status",
    entry: str | None = None,
    by: str | None = None,
    variance: str | None = None,
    exposure: Exposure = None,
    id: str | None = None,
    censored: Any = None,
    from_state: Any = None,
    to_state: Any = None,
    origin: Any = None,
    time_unit: str = "unspecified",
) -> "NelsonAalen":
    """Estimate A(t) = ∫ α for events with intensity α(t) Y(t), as Σ d / Y over times up to t.

    Parameters
    ----------
    table : DataFrame, path or Histories
        Rows at risk on (entry, time]. For recurrent events, one row for each stretch up to an
        event or to the end of follow-up.
    time, event, entry, by : str
        As in ``kaplan_meier``.
    variance : {"tie-corrected", "aalen"}, optional
        Σ (r - d) d / ((r - 1) r²), or Σ d / Y². The default is the first, and with ``exposure``
        the second.
    exposure : str or callable, optional
        Y(t), where it is not the number at risk r. A column is summed over the rows at risk. A
        function is called at each event time as ``exposure(time, rows)``, with the other columns of
        the group's rows at risk, and returns Y just before that time, or each row's share of it.
    id : str, optional
        The subject's column, which has the rows of recurrent events checked for overlap.
    censored, origin, time_unit : optional
        As in ``Histories.from_survival``.
    from_state, to_state : label or list, optional
        The event is each move from one of ``from_state`` (by default, any other state) into one of
        ``to_state`` (by default, any absorbing state).
    """
    if variance is None:
        variance = "tie-corrected" if exposure is None else "aalen"
    check_choice("variance", variance, ("tie-corrected", "aalen"))
    if exposure is not None and variance == "tie-corrected":
        raise ValueError(
            "The tie correction needs Y(t) to be a number at risk. With exposure=, use "
            "variance='aalen'."
        )
    layout = {"time": time, "event": event, "entry": entry, "id": id, "censored": censored}
    layout |= {"origin": origin, "time_unit": time_unit}
    rows = read_rows(table, layout, from_state=from_state, to_state=to_state, recurrent=True)
    return NelsonAalen(tabulate(rows, by=by, variance=variance, exposure=exposure))


class NelsonAalen(OneEventFit):
    """A Nelson-Aalen curve for each group. Made by ``msxr.nelson_aalen``.

    Dimensions are (group, start, time); a scalar drops its own.
    """

    _model, _title, _variable = "nelson_aalen", "Nelson-Aalen estimate", "cumulative_hazard"

    def cumulative_hazard(
        self, times: ArrayLike | None = None, *, start: ArrayLike | None = None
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
        """
        return self._estimate(times, start)

    def hazard(
        self,
        times: ArrayLike | None = None,
        *,
        bandwidth: float | None = None,
        start: float | None = None,
    ) -> xr.Dataset:
        """The rate α(t) = Σ K((t - u) / b) dA(u) / b, with Epanechnikov's kernel K.

        Near either end of follow-up the kernel is rescaled by its mass inside. The standard error
        leaves out the bias from smoothing.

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
        """
        check_bandwidth(bandwidth)
        asked = self._times(times, start, past="is NaN")

        def read(curve: Curve) -> dict[str, NDArray]:
            width = _bandwidth(curve) if bandwidth is None else float(bandwidth)
            rate, se = _smooth(curve, self._noise(curve), np.atleast_1d(asked), width)
            return {"hazard": rate, "hazard_se": se, "bandwidth": np.array(width)}

        return self._over_time(read, asked, start, "continuous").set_coords("bandwidth")

    def _noise(self, curve: Curve) -> NDArray:
        events, at_risk = curve.events, curve.at_risk
        plain = events / curve.exposure**2
        if self._state.variance == "aalen":
            return plain
        return plain * np.where(at_risk > 1, (at_risk - events) / np.maximum(at_risk - 1, 1), 1)

    def _steps(self, curve: Curve) -> Steps:
        value, variance = running(curve.events / curve.exposure), running(self._noise(curve))
        return Steps(value, np.sqrt(variance), variance, np.ones(len(value)))

    def _describe(self, curve: Curve) -> dict[str, float]:
        steps = self._steps(curve)
        return {"cumulative_hazard": steps.value[-1], "se": steps.se[-1]}


def _bandwidth(curve: Curve) -> float:
    times = np.repeat(curve.time, curve.events.astype(int))
    if len(curve.time) < 2:
        return (curve.last - curve.first) / 2
    quartiles = np.quantile(times, [0.25, 0.75])
    spread = min(times.std(), (quartiles[1] - quartiles[0]) / 1.349) or times.std()
    # Never so narrow as to fall between the values of coarsely recorded times.
    return max(2.34 * spread * len(times) ** -0.2, 2 * np.median(np.diff(curve.time)))


def _smooth(curve: Curve, noise: NDArray, times: NDArray, width: float) -> tuple[NDArray, NDArray]:
    rate, variance = np.full((2, len(times)), np.nan)
    times = _times.align(times, np.unique([curve.first, curve.last]))
    jumps = curve.events / curve.exposure
    for index in np.flatnonzero((times >= curve.first) & (times <= curve.last)):
        time = times[index]
        low, high = max((curve.first - time) / width, -1), min((curve.last - time) / width, 1)
        if (mass := (high - low) - (high**3 - low**3) / 3) > 0:
            near = slice(*np.searchsorted(curve.time, [time - width, time + width]))
            weight = np.maximum(1 - ((curve.time[near] - time) / width) ** 2, 0) / (mass * width)
            rate[index], variance[index] = weight @ jumps[near], weight**2 @ noise[near]
    return rate, np.sqrt(variance)
