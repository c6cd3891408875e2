"""What the Kaplan-Meier and Nelson-Aalen fits share: labelled results, bands and the log-rank."""

from abc import abstractmethod
from collections.abc import Callable
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .. import _times
from .._limits import EAGER_BYTES
from .._messages import check_choice, check_level, check_limit, listed, warn_past_follow_up
from .._times import shaped_numbers
from ..estimators.one_event import critical_values
from ..estimators.one_event.life_table import Curve, LifeTable, Steps
from ..estimators.one_event.log_rank import log_rank
from ..io.models import model_file
from ..results import schema
from ..results.intervals import check_transform, limits
from .display import Displayed

Reading = Callable[[Curve], dict[str, NDArray]]
Axis = tuple[str, NDArray]


def check_bandwidth(bandwidth: float | None) -> None:
    if bandwidth is not None and not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth={bandwidth!r} must be a positive length of time.")


class OneEventFit(Displayed):
    _model: ClassVar[str]
    _title: ClassVar[str]
    _variable: ClassVar[str]

    def __init__(self, state: LifeTable) -> None:
        self._state = state

    @property
    def covariates(self) -> dict[str, tuple[Any, ...] | None]:
        """What a profile must give. These fits take no profiles, so it is empty."""
        return {}

    @abstractmethod
    def _steps(self, curve: Curve) -> Steps: ...

    @abstractmethod
    def _describe(self, curve: Curve) -> dict[str, float]:
        """The estimator's own columns of the summary."""

    def summary(self) -> pd.DataFrame:
        """One row per group: subjects, events, the last follow-up and the main estimate."""
        table = self._state
        rows = [
            {"subjects": curve.subjects, "events": int(curve.events.sum()), "last_time": curve.last}
            | self._describe(curve)
            for curve in self._curves(self._starts(None).item())
        ]
        return pd.DataFrame(rows, pd.Index(table.levels, name=table.by) if table.by else ["all"])

    def at_risk(self, times: ArrayLike | None = None) -> xr.Dataset:
        """The number at risk just before each time, and the events up to it.

        Parameters
        ----------
        times : number or list, optional
            By default, every event time. At the first time of entry, usually 0, ``at_risk`` counts
            those who enter then, as the risk table under a plot does.

        Returns
        -------
        xarray.Dataset
            ``at_risk`` and ``observed``, on (group, time).
        """
        table = self._state
        asked = self._event_times(-np.inf) if times is None else shaped_numbers("times", times)
        moments = _times.align(np.atleast_1d(asked), np.unique(table.time))
        moments = np.where(moments == table.time.min(), np.nextafter(moments, np.inf), moments)
        groups = iter(table.groups())

        def read(curve: Curve) -> dict[str, NDArray]:
            observed = np.append(0, np.cumsum(curve.events.astype(int)))[curve.position(moments)]
            return {"at_risk": table.number_at_risk(next(groups), moments), "observed": observed}

        result = self._collect(read, ("time", asked), None)
        result = result.assign_coords(next_change=(result["time"].dims, asked))
        return schema.describe(result, interpolation="continuous")

    def log_rank(self, *, rho: float = 0.0, start: float | None = None) -> xr.Dataset:
        """Test that the groups of ``by=`` have the same hazard.

        Parameters
        ----------
        rho : float
            Weight each event time by the pooled S(t-) to this power: 0 is the log-rank test, and
            1 is the Peto-Peto test, which stresses early differences.
        start : float, optional
            Use only the events after this time.

        Returns
        -------
        xarray.Dataset
            The weighted ``observed`` and ``expected`` events per group, the chi-squared
            ``statistic`` (O - E)' V⁻ (O - E), ``df`` and ``p_value``.
        """
        if self._has_exposure():
            raise ValueError("The log-rank test compares numbers at risk. Fit without exposure=.")
        result = log_rank(self._state, rho, self._starts(start).item())
        return schema.describe(result, model="log_rank", time_unit=self._state.time_unit)

    def band(
        self,
        times: ArrayLike | None = None,
        *,
        kind: str = "equal-precision",
        level: float = 0.95,
        transform: str | None = None,
        between: tuple[float, float] | None = None,
        start: ArrayLike | None = None,
    ) -> xr.Dataset:
        """A band that holds the whole curve over an interval, with probability ``level``.

        With v(t) the variance of the cumulative hazard, a pointwise interval's z √v becomes d √v
        (equal precision) or e (1 + n v) / √n (Hall-Wellner). The critical values d and e are
        computed for the level and the interval.

        Parameters
        ----------
        times : number or list, optional
            By default, the interval's beginning and every event time in it.
        kind : {"equal-precision", "hall-wellner"}
        level : float
        transform : str, optional
            By default "log-minus-log" for survival and "log" for a cumulative hazard.
        between : (float, float), optional
            The interval; by default the whole follow-up. A group's band ends with its follow-up,
            or before its survival reaches zero. All but the linear Hall-Wellner band begin no
            earlier than its first event; by default the equal-precision one begins once the
            cumulative hazard is three errors above zero. Elsewhere the limits are NaN.
        start : number or list, optional
            Count only the events after this time.

        Returns
        -------
        xarray.Dataset
            The estimate X with ``X_se``, ``X_band_lower`` and ``X_band_upper`` on (group, start,
            time), and the coordinate ``critical_value``.
        """
        name = self._variable
        declared = schema.VARIABLES[name]
        scale = declared.transform if transform is None else transform
        check_choice("kind", kind, ("equal-precision", "hall-wellner"))
        check_level(level)
        check_transform(scale, declared.bounds, name)
        low, high = ends = self._interval(between, start)
        jumps = self._event_times(low)
        asked = np.append(low, jumps[jumps <= high]) if times is None else self._times(times, start)
        moments = _times.align(np.atleast_1d(asked), np.unique([*ends, *self._state.time]))

        def read(curve: Curve) -> dict[str, NDArray]:
            steps, at = self._steps(curve), curve.position(moments)
            own = ends
            if between is None and kind == "equal-precision":
                own = _settled_from(curve, steps, low), high
            critical, half_width = _band(curve, steps, kind, level, scale, own)
            covered = (moments >= low) & (moments <= min(high, curve.last))
            half_width = np.where(covered, half_width[at], np.nan)
            lower, upper = limits(
                steps.value[at], half_width, transform=scale, bounds=declared.bounds
            )
            return {
                name: steps.value[at],
                f"{name}_se": steps.se[at],
                f"{name}_band_lower": lower,
                f"{name}_band_upper": upper,
                "critical_value": np.array(critical),
            }

        result = self._over_time(read, asked, start, "step").set_coords("critical_value")
        if result["critical_value"].isnull().all():
            raise ValueError(
                f"There is no band from {low:g} to {high:g}: it needs an event that some survive, "
                "in or before that interval. Change between=."
            )
        for side in ("lower", "upper"):
            result[f"{name}_band_{side}"].attrs.update(
                kind=kind, level=float(level), transform=scale, between=np.array(ends)
            )
        return result

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        """Write the fit to a netCDF file that ``msxr.load`` reads."""
        model_file.save(self._model, self._state, path, overwrite=overwrite)

    def _heading(self) -> list[str]:
        unit = self._state.time_unit
        return [self._title if unit == "unspecified" else f"{self._title}, time in {unit}"]

    def _has_exposure(self) -> bool:
        jumps = self._state.events > 0
        return bool((self._state.exposure[jumps] != self._state.at_risk[jumps]).any())

    def _curves(self, start: float) -> list[Curve]:
        return [self._state.curve(group, start) for group in self._state.groups()]

    def _event_times(self, after: float) -> NDArray:
        table = self._state
        return np.unique(table.time[(table.events > 0) & (table.time > after)])

    def _starts(self, start: Any) -> NDArray:
        time = self._state.time
        if start is None:
            return np.array(min(0.0, time.min()))
        starts = _times.align(shaped_numbers("start", start), np.unique(time))
        if starts.max() >= time.max():
            raise ValueError(
                f"start={starts.max():g} is not before the last follow-up, at {time.max():g}."
            )
        return starts

    def _interval(self, between: Any, start: Any) -> tuple[float, float]:
        first, time = float(self._starts(start).min()), self._state.time
        if between is None:
            return first, float(time.max())
        ends = _times.align(shaped_numbers("between", between), np.unique(time))
        if ends.shape != (2,) or not first <= ends[0] < ends[1]:
            raise ValueError(f"between={between!r} must be two rising times from {first:g} on.")
        return float(ends[0]), float(ends[1])

    def _times(self, times: Any, start: Any, *, past: str = "holds its last value") -> NDArray:
        """Check the times asked for, and warn of those past the follow-up."""
        first = self._starts(start).min()
        if times is None:
            return self._event_times(first)
        asked = shaped_numbers("times", times)
        moments = _times.align(asked, np.unique([first, *self._state.time]))
        if moments.min() < first:
            raise ValueError(f"times= holds {asked.min():g}, which is before the start, {first:g}.")
        curves = self._curves(first)
        ended = np.array([moments.max() > c.last and not self._is_settled(c) for c in curves])
        if ended.any():
            last = min(curve.last for curve, over in zip(curves, ended, strict=True) if over)
            whose = self._in_groups(ended)
            warn_past_follow_up(asked.max(), last, f"The estimate there {past}.", whose=whose)
        return asked

    def _is_settled(self, curve: Curve) -> bool:
        """Whether more follow-up could not change the curve."""
        return False

    def _in_groups(self, mask: Any) -> str:
        table = self._state
        return f" for {table.by} {listed(table.levels[mask])}" if table.by else ""

    def _estimate(self, times: Any, start: Any) -> xr.Dataset:
        asked = self._times(times, start)

        def read(curve: Curve) -> dict[str, NDArray]:
            steps, at = self._steps(curve), curve.position(np.atleast_1d(asked))
            return {self._variable: steps.value[at], f"{self._variable}_se": steps.se[at]}

        return self._over_time(read, asked, start, "step")

    def _over_time(self, read: Reading, asked: NDArray, start: Any, motion: str) -> xr.Dataset:
        def from_start(curve: Curve) -> dict[str, NDArray]:
            early = _times.align(np.atleast_1d(asked), np.array([curve.start])) < curve.start
            found = read(curve).items()
            return {name: np.where(early, np.nan, v) if v.ndim else v for name, v in found}

        result = self._collect(from_start, ("time", asked), start)
        starts = np.atleast_1d(self._starts(start))
        # A later start is a change too: its curve is NaN until then.
        jumps = np.union1d(self._event_times(starts.min()), starts)
        changes = _times.next_change(asked, jumps) if motion == "step" else asked
        result = result.assign_coords(next_change=(result["time"].dims, changes))
        return schema.describe(result, interpolation=motion)

    def _collect(self, read: Reading, axis: Axis, start: Any) -> xr.Dataset:
        """Stack what ``read`` gives for each curve: numbers, vectors or matrices along ``axis``."""
        table, starts, (dim, labels) = self._state, self._starts(start), axis
        lead = (len(table.levels), starts.size)
        size = 32 * lead[0] * lead[1] * labels.size
        check_limit("Bytes of the result", size, EAGER_BYTES, "Ask for fewer times.")
        found = [
            read(table.curve(group, float(since)))
            for group in table.groups()
            for since in np.atleast_1d(starts)
        ]
        dims = (table.by or "group", "start", dim, f"{dim}_2")
        variables = {
            name: (dims[: 2 + one.ndim], np.reshape([f[name] for f in found], lead + one.shape))
            for name, one in found[0].items()
        }
        coords = {dims[0]: table.levels, "start": np.atleast_1d(starts), dim: np.atleast_1d(labels)}
        if any(one.ndim == 2 for one in found[0].values()):
            coords[dims[3]] = coords[dim]
        result = xr.Dataset(variables, coords)
        if not table.by:
            result = result.squeeze("group", drop=True)
        if not starts.ndim:
            result = result.squeeze("start", drop=start is None)
        if not labels.ndim:
            result = result.squeeze([name for name in dims[2:] if name in result.dims])
        return schema.describe(result, model=self._model, time_unit=table.time_unit)


def _settled_from(curve: Curve, steps: Steps, otherwise: float) -> float:
    """When the cumulative hazard is first three errors above zero, which takes some nine events.

    Before that it is too skewed for an equal-precision band to cover.
    """
    hazard = np.cumsum(curve.events / curve.exposure)
    settled = np.flatnonzero(hazard**2 >= 9 * steps.variance[1:])
    return float(curve.time[settled[0]]) if len(settled) else otherwise


def _band(
    curve: Curve, steps: Steps, kind: str, level: float, transform: str, ends: tuple[float, float]
) -> tuple[float, NDArray]:
    """The critical value, and the half-width at each step: NaN where there is no band."""
    first, last = curve.position(ends)
    usable = np.isfinite(steps.variance)
    if kind == "equal-precision" or transform != "linear":
        usable &= steps.variance > 0
    inside = first + np.flatnonzero(usable[first : last + 1])
    half_width = np.full(len(usable), np.nan)
    if ends[0] > curve.last or not len(inside) or not steps.variance[inside[-1]] > 0:
        return np.nan, half_width
    variance, slope = steps.variance[inside], steps.slope[inside]
    if kind == "equal-precision":
        critical = critical_values.equal_precision(level, variance[0], variance[-1])
        half_width[inside] = critical * np.sqrt(variance) * slope
    else:
        # The number of subjects, on the scale of Y where that is not the number at risk.
        size = curve.subjects * (curve.exposure.sum() / curve.at_risk.sum()) ** 2
        bridge = size * variance / (1 + size * variance)
        critical = critical_values.hall_wellner(level, bridge[0], bridge[-1])
        half_width[inside] = critical * (1 + size * variance) / np.sqrt(size) * slope
    return critical, half_width
