"""The starts and times of a question about one event, and the Dataset that holds its answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _times
from .._limits import EAGER_BYTES
from .._messages import check_limit, listed, warn, warn_past_follow_up
from .._types import Times
from ..estimators.one_event.life_table import Curve, LifeTable
from ..results import schema
from .asked_times import check_from_start, is_past

# What is read from one curve: numbers, vectors along the result's last dimension, or matrices.
Reading = Callable[[Curve], dict[str, NDArray]]


@dataclass(frozen=True)
class CurveLayout:
    """A result has a curve for each group and start, on the dimensions (group, start, ...)."""

    table: LifeTable
    starts: NDArray  # with no dimension if there is a single start
    start_is_given: bool

    @classmethod
    def of(cls, table: LifeTable, start: Times | None) -> "CurveLayout":
        if start is None:
            return cls(table, np.array(table.default_start), start_is_given=False)
        starts = _times.align(_times.shaped_numbers("start", start), table.times)
        if starts.max() >= table.times[-1]:
            raise ValueError(
                f"start={starts.max():g} is not before the last follow-up, at "
                f"{table.times[-1]:g}. Choose an earlier start."
            )
        return cls(table, starts, start_is_given=True)

    @property
    def earliest(self) -> float:
        return float(self.starts.min())

    @property
    def size(self) -> int:
        """The number of curves."""
        return len(self.table.groups) * self.starts.size

    @cached_property
    def later_events(self) -> NDArray:
        return self.table.event_times[self.table.event_times > self.earliest]

    def times(self, times: Times | None, *, past: str = "holds its last value") -> NDArray:
        """Check the times that are asked for, and warn of those ``past`` the follow-up."""
        if times is None:
            return self.later_events
        asked = _times.shaped_numbers("times", times)
        check_from_start(asked, self.earliest)
        curves = self.table.curves(self.earliest)
        has_ended = np.array([self._ends_too_soon(curve, asked) for curve in curves])
        if has_ended.any():
            last = np.array([curve.last for curve in curves])[has_ended].min()
            whose = self.table.whose(has_ended)
            warn_past_follow_up(asked.max(), last, f"The estimate there {past}.", whose=whose)
        return asked

    def _ends_too_soon(self, curve: Curve, times: NDArray) -> bool:
        # More follow-up cannot change a survival curve that has reached zero.
        is_zero = self.table.kind == "kaplan_meier" and (curve.events == curve.at_risk)[-1:].any()
        return curve.start < curve.last and is_past(times, curve.last) and not is_zero

    def over_time(self, read: Reading, times: NDArray, *, steps: bool) -> xr.Dataset:
        """A result along ``time``, which is NaN before each start. It may move in ``steps``."""

        def from_start(curve: Curve) -> dict[str, NDArray]:
            is_early = _times.align(np.atleast_1d(times), np.array([curve.start])) < curve.start
            return {
                name: np.where(is_early, np.nan, values) if values.ndim else values
                for name, values in read(curve).items()
            }

        result = self.along(from_start, "time", times)
        # A later start is a change too, since its curve is NaN until then.
        jumps = np.union1d(self.later_events, self.starts)
        changes = _times.next_change(times, jumps) if steps else times
        result = result.assign_coords(next_change=(result["time"].dims, changes))
        return schema.describe(result, interpolation="step" if steps else "continuous")

    def along(self, read: Reading, dim: str, labels: NDArray) -> xr.Dataset:
        """Stack what ``read`` gives for each curve. A single label drops its dimension."""
        table, starts = self.table, np.atleast_1d(self.starts)
        size = 32 * self.size * labels.size
        check_limit("Bytes of the result", size, EAGER_BYTES, "Ask for fewer times.")
        readings = [read(Curve.of(group, start)) for group in table.groups for start in starts]
        dims = (table.by or "group", "start", dim, f"{dim}_2")
        result = xr.Dataset(
            coords={dims[0]: table.levels, "start": starts, dim: np.atleast_1d(labels)}
        )
        for name, example in readings[0].items():
            values = np.array([reading[name] for reading in readings])
            shape = len(table.groups), len(starts), *example.shape
            result[name] = dims[: len(shape)], values.reshape(shape)
        if dims[3] in result.dims:
            result.coords[dims[3]] = np.atleast_1d(labels)
        if self.start_is_given:
            result = self._mark_unobserved_starts(result, dims[:3])

        if not table.by:
            result = result.squeeze("group", drop=True)
        if not self.starts.ndim:
            result = result.squeeze("start", drop=not self.start_is_given)
        if not labels.ndim:
            result = result.squeeze([name for name in dims[2:] if name in result.dims])
        return schema.describe(result, **curve_attributes(table))

    def _mark_unobserved_starts(self, result: xr.Dataset, dims: tuple[str, ...]) -> xr.Dataset:
        """Nothing is known of a group from a start after its follow-up, and little from a gap."""
        table, starts = self.table, np.atleast_1d(self.starts)
        is_over: NDArray = np.array([starts >= group.time[-1] for group in table.groups])
        just_after = np.nextafter(starts, np.inf)
        is_empty = np.array([group.place(group.at_risk, just_after) == 0 for group in table.groups])
        in_gap = is_empty & ~is_over & (starts > _times.as_shown(np.array(table.default_start)))
        if in_gap.any():
            warn(
                f"Nobody is at risk{table.whose(in_gap.any(axis=1))} just after start="
                f"{listed(starts[in_gap.any(axis=0)])}, so the estimate assumes that there are no "
                "events until someone enters. Choose a start at which at_risk() is not small."
            )
        if not is_over.any():
            return result
        warn(
            f"Follow-up has ended{table.whose(np.asarray(is_over.any(axis=1)))} by start="
            f"{listed(starts[is_over.any(axis=0)])}. Those estimates are NaN, and `not_estimable` "
            "marks them. Choose an earlier start."
        )
        mark = xr.DataArray(is_over, dims=dims[:2])
        everywhere = mark.broadcast_like(result[dims[2]]).transpose(*dims)
        return result.where(~mark).assign(not_estimable=everywhere)


def curve_attributes(table: LifeTable) -> dict[str, str]:
    """What every result of a fit says about it."""
    attributes = {"model": table.kind, "time_unit": table.time_unit}
    if errors := errors_of(table):
        attributes["errors"] = errors
    return attributes | table.dropped.attributes()


def errors_of(table: LifeTable) -> str:
    """How the errors were found, if weights or repeated events make that worth saying."""
    if table.variance == "robust":
        weighted = f", with the weights {table.weights}" if table.weights else ""
        return f"robust (infinitesimal jackknife), by subject{weighted}"
    if table.weights:
        return f"{table.variance}, with {table.weights} as numbers of identical subjects"
    return ""


def with_follow_up(result: xr.Dataset, table: LifeTable) -> xr.Dataset:
    """Add the coordinates that tell a plot where each group's curve begins and ends."""
    ends = np.array([(group.time[0], group.time[-1]) for group in table.groups])
    dims, (first, last) = ((table.by,), ends.T) if table.by else ((), ends[0])
    result = result.assign_coords(
        first_entry=(dims, _times.as_shown(first)), last_follow_up=(dims, last)
    )
    return schema.describe(result)


def at_default_times(result: xr.Dataset, table: LifeTable) -> xr.Dataset:
    """Mark a result that holds every jump, so that a plot may run on to the end of follow-up."""
    if result.sizes["time"]:
        result.attrs["default_times"] = result["time"].values[[0, -1]]
    return with_follow_up(result, table)
