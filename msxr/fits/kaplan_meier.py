"""The Kaplan-Meier estimator."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .._messages import check_level, warn
from .._times import shaped_numbers
from ..estimators.one_event import product_limit
from ..estimators.one_event.event_rows import read as read_rows
from ..estimators.one_event.life_table import Curve, Steps, tabulate
from ..results import schema
from ..results.intervals import check_transform
from ..results.schema import VARIABLES
from .one_event import OneEventFit, check_bandwidth


def kaplan_meier(
    table: Any,
    *,
    time: str = "t",
    event: str = "status",
    entry: str | None = None,
    by: str | None = None,
    id: str | None = None,
    censored: Any = None,
    to_state: Any = None,
    origin: Any = None,
    time_unit: str = "unspecified",
) -> "KaplanMeier":
    """Estimate the probability of being free of an event: S(t) = ∏ (1 - d / r) over times up to t.

    Parameters
    ----------
    table : DataFrame, path or Histories
        One row per subject, at risk on (entry, time].
    time, event, entry : str
        The columns of the last time seen, the status then, and the time of a delayed entry.
    by : str, optional
        A column with one curve for each level. Results get a dimension of this name.
    id, censored, origin, time_unit : optional
        As in ``Histories.from_survival``.
    to_state : label or list, optional
        The causes, or the states of Histories, whose first occurrence is the event. For Histories
        the default is any absorbing state. Other causes and absorbing states censor.
    """
    layout = {"time": time, "event": event, "entry": entry, "id": id, "censored": censored}
    layout |= {"origin": origin, "time_unit": time_unit}
    rows = read_rows(table, layout, from_state=None, to_state=to_state, recurrent=False)
    fit = KaplanMeier(tabulate(rows, by=by, variance="greenwood", exposure=None))
    fit._warn_of_early_zero()
    return fit


class KaplanMeier(OneEventFit):
    """A Kaplan-Meier curve for each group. Made by ``msxr.kaplan_meier``.

    Wherever a method takes ``start``, a number or a list, it conditions on being free of the event
    then. Dimensions are (group, start, time or p); a scalar drops its own.
    """

    _model, _title, _variable = "kaplan_meier", "Kaplan-Meier estimate", "survival"

    def survival(
        self, times: ArrayLike | None = None, *, start: ArrayLike | None = None
    ) -> xr.Dataset:
        """S(t | start), with Greenwood's variance S(t)² Σ d / (r (r - d)).

        Parameters
        ----------
        times : number or list, optional
            By default, every event time.
        start : number or list, optional

        Returns
        -------
        xarray.Dataset
            ``survival`` and ``survival_se``. ``.msxr.interval()`` adds limits.
        """
        return self._estimate(times, start)

    def likelihood_ratio_interval(
        self, times: ArrayLike | None = None, *, start: ArrayLike | None = None, level: float = 0.95
    ) -> xr.Dataset:
        """Thomas and Grunkemeier's limits: the values of S(t) that a likelihood-ratio test accepts.

        Parameters
        ----------
        times, start : number or list, optional
            As in ``survival``. Each time costs one pass over the events before it.
        level : float

        Returns
        -------
        xarray.Dataset
            ``survival``, ``survival_se``, ``survival_lower`` and ``survival_upper``.
        """
        check_level(level)
        asked = self._times(times, start)
        moments = np.atleast_1d(asked)

        def read(curve: Curve) -> dict[str, NDArray]:
            steps, at = self._steps(curve), curve.position(moments)
            lower, upper = product_limit.likelihood_ratio_limits(curve, moments, level)
            found = {"survival": steps.value[at], "survival_se": steps.se[at]}
            return found | {"survival_lower": lower, "survival_upper": upper}

        result = self._over_time(read, asked, start, "step")
        return _label_limits(result, "survival", level, "likelihood-ratio")

    def quantile(
        self,
        p: ArrayLike = 0.5,
        *,
        start: ArrayLike | None = None,
        level: float = 0.95,
        transform: str | None = None,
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
            The default transform is "log-minus-log".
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
        """
        check_level(level)
        scale = VARIABLES["survival"].transform if transform is None else transform
        check_transform(scale, (0, 1), "survival")
        check_bandwidth(bandwidth)
        asked = shaped_numbers("p", p)
        fractions = np.atleast_1d(asked)
        if not ((fractions > 0) & (fractions < 1)).all():
            raise ValueError(f"p={p!r} must lie between 0 and 1, such as 0.5 for the median.")

        def read(curve: Curve) -> dict[str, NDArray]:
            found = product_limit.quantiles(curve, fractions, bandwidth)
            lower, upper = product_limit.quantile_limits(curve, fractions, level, scale)
            found |= {"quantile_time_lower": lower, "quantile_time_upper": upper}
            correlation, se = found.pop("correlation"), found["quantile_time_se"]
            if covariance:
                found["quantile_time_cov"] = correlation * np.outer(se, se)
                found["correlation"] = correlation
            return found

        result = self._collect(read, ("p", asked), start).set_coords("bandwidth")
        result["p"].attrs.update(long_name="fraction that has had the event", units="1")
        return _label_limits(result, "quantile_time", level, scale)

    def interquartile_range(
        self, *, start: ArrayLike | None = None, bandwidth: float | None = None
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
        """
        both = self.quantile([0.25, 0.75], start=start, bandwidth=bandwidth, covariance=True)
        sign = xr.DataArray([-1.0, 1.0], dims="p")
        variance = xr.dot(both["quantile_time_cov"], sign, sign.rename(p="p_2"), dim=["p", "p_2"])
        result = xr.Dataset(
            {
                "interquartile_range": xr.dot(both["quantile_time"], sign, dim="p").drop_attrs(),
                "interquartile_range_se": np.sqrt(variance.clip(min=0)).drop_attrs(),
            }
        )
        return schema.describe(result, **both.attrs)

    def restricted_mean(
        self, times: ArrayLike | None = None, *, start: ArrayLike | None = None
    ) -> xr.Dataset:
        """The expected time free of the event up to t: the area μ(t) under S from ``start`` to t.

        Its variance is Σ (μ(t) - μ(u))² d / (r (r - d)) over the event times u up to t.

        Parameters
        ----------
        times, start : number or list, optional
            As in ``survival``.

        Returns
        -------
        xarray.Dataset
            ``restricted_mean`` and ``restricted_mean_se``.
        """
        asked = self._times(times, start, past="takes survival to hold its last value")

        def read(curve: Curve) -> dict[str, NDArray]:
            mean, se = product_limit.restricted_mean(curve, np.atleast_1d(asked))
            return {"restricted_mean": mean, "restricted_mean_se": se}

        return self._over_time(read, asked, start, "continuous")

    def _steps(self, curve: Curve) -> Steps:
        return product_limit.survival(curve)

    def _describe(self, curve: Curve) -> dict[str, float]:
        half = np.array([0.5])
        median = product_limit.quantiles(curve, half, None)["quantile_time"]
        lower, upper = product_limit.quantile_limits(curve, half, 0.95, "log-minus-log")
        return {"median": median[0], "median_lower": lower[0], "median_upper": upper[0]}

    def _is_settled(self, curve: Curve) -> bool:
        return bool(len(curve.time) and curve.events[-1] == curve.at_risk[-1])

    def _warn_of_early_zero(self) -> None:
        emptied = [
            c.time[(c.events == c.at_risk) & (c.time < c.last)] for c in self._curves(-np.inf)
        ]
        if any(early := [len(times) > 0 for times in emptied]):
            warn(
                f"Survival falls to zero{self._in_groups(early)} before everyone has entered: all "
                f"at risk have the event at time {np.concatenate(emptied).max():g}. Condition on "
                "that time or a later one with start=."
            )


def _label_limits(result: xr.Dataset, name: str, level: float, transform: str) -> xr.Dataset:
    for side in ("lower", "upper"):
        result[f"{name}_{side}"].attrs.update(level=float(level), transform=transform)
    return result
