"""Rates from a number or a labelled table, which are constant between the table's labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..._messages import listed
from ..._times import TOLERANCE
from ...design.covariates import Levels, level_codes
from ...engine.increments import Separable, Tabulated
from .options import RateOptions

TIME = "time"
NO_PARAMETERS = np.zeros(0, dtype=int)


class RunningAxis(NamedTuple):
    """A dimension that advances with time: time itself, or a covariate such as age."""

    name: str
    labels: NDArray  # rising; each rate holds from its label until the next
    end: float  # the last rate holds until here, which may be infinite

    def origins(self, columns: Mapping[str, NDArray], size: int) -> NDArray:
        """Each profile's place along it at time 0."""
        return np.zeros(size) if self.name == TIME else np.asarray(columns[self.name], dtype=float)

    def cells(self, places: NDArray) -> NDArray:
        return np.searchsorted(self.labels[1:], places, side="right")


@dataclass(frozen=True)
class RateTable(Tabulated):
    """``rates`` has an axis for each of ``fixed``, and then one for each of ``running``."""

    heading: str  # its transition, for messages
    rates: NDArray
    fixed: dict[str, Levels]  # the covariates that pick a row of the table
    running: tuple[RunningAxis, ...]
    pace: float  # how much of the table's unit of time passes in one of the model's

    parameters = NO_PARAMETERS

    def __post_init__(self) -> None:
        times = [axis.labels / self.pace for axis in self.running if axis.name == TIME]
        # Birthdays fall at different times for different profiles, so they are no breaks.
        object.__setattr__(self, "breaks", times[0] if times else np.zeros(0))
        object.__setattr__(self, "stepwise", not self.attained)

    @cached_property
    def attained(self) -> list[str]:
        return [axis.name for axis in self.running if axis.name != TIME]

    @property
    def covariates(self) -> dict[str, Levels | None]:
        return {**dict.fromkeys(self.attained), **self.fixed}

    def describe(self) -> tuple[str, float, float]:
        """What it is, and its least and greatest rates per unit of the model's time."""
        running = [x.name if x.name == TIME else f"attained {x.name}" for x in self.running]
        source = f"table by {', '.join([*running, *self.fixed])}" if self.rates.ndim else "number"
        return source, self.rates.min() * self.pace, self.rates.max() * self.pace

    def rows(self, name: str, values: NDArray) -> NDArray:
        """The places of a fixed covariate's values among the table's labels."""
        places = level_codes(values, self.fixed[name])
        if (places < 0).any():
            raise ValueError(
                f"The table for {self.heading!r} has no rates where {name} is "
                f"{listed(pd.unique(values[places < 0]))}. Use one of {listed(self.fixed[name])}, "
                "or add that label to the table."
            )
        return places

    def _check_reach(self, first: float, last: float, origins: list[NDArray]) -> None:
        for axis, origin in zip(self.running, origins, strict=True):
            least, greatest = origin.min() + first * self.pace, origin.max() + last * self.pace
            slack = TOLERANCE * max(abs(least), abs(greatest), np.abs(axis.labels).max(), 1e-200)
            short = f"The table for {self.heading!r} is too short: its {axis.name}"
            if least < axis.labels[0] - slack:
                raise ValueError(
                    f"{short} begins at {axis.labels[0]:g}, but a rate is needed at {least:g}. "
                    "Extend the table, or begin later with start=."
                )
            if greatest > axis.end + slack:
                raise ValueError(
                    f"{short} ends at {axis.end:g}, but a rate is needed up to {greatest:g}. "
                    "Extend the table, ask for earlier times, or let its last rate go on for "
                    "ever with open_ended=True."
                )

    def _look_up(self, times: NDArray, origins: list[NDArray], rows: list[NDArray]) -> NDArray:
        """The rates at times (m, n)."""
        cells = [
            axis.cells(origin + times * self.pace)
            for axis, origin in zip(self.running, origins, strict=True)
        ]
        return np.broadcast_to(self.rates[(*rows, *cells)] * self.pace, times.shape)

    def _locate(
        self, columns: Mapping[str, NDArray], size: int
    ) -> tuple[list[NDArray], list[NDArray]]:
        origins = [axis.origins(columns, size) for axis in self.running]
        return origins, [self.rows(name, columns[name]) for name in self.fixed]

    def hazards(self, times: NDArray, columns: Mapping[str, NDArray], size: int) -> NDArray:
        """(times, profiles)."""
        origins, rows = self._locate(columns, size)
        self._check_reach(times.min(), times.max(), origins)
        # A time that misses a label only by rounding has that label's rate.
        nudged = times + TOLERANCE * np.abs(times)
        return self._look_up(np.repeat(nudged[:, None], size, axis=1), origins, rows)

    def integrals(self, edges: NDArray, columns: Mapping[str, NDArray], size: int) -> NDArray:
        """(intervals, profiles), exactly."""
        origins, rows = self._locate(columns, size)
        first, last = edges[0], edges[-1]
        self._check_reach(first, last, origins)
        # Each profile's rate changes when it crosses a label of any running axis.
        changes, passed = [np.full((1, size), first)], np.zeros((len(edges), size), dtype=int)
        for axis, origin in zip(self.running, origins, strict=True):
            changes.append(np.clip((axis.labels[1:, None] - origin) / self.pace, first, last))
            passed += axis.cells(origin + edges[:, None] * self.pace)
        knots = np.sort(np.vstack([*changes, np.full((1, size), last)]), axis=0)
        rates = self._look_up((knots[:-1] + knots[1:]) / 2, origins, rows)
        amounts = rates * np.diff(knots, axis=0)
        before = np.vstack([np.zeros((1, size)), np.cumsum(amounts, axis=0)])
        piece = passed, np.arange(size)
        cumulative = before[piece] + rates[piece] * (edges[:, None] - knots[piece])
        return np.maximum(np.diff(cumulative, axis=0), 0.0)

    def amounts(
        self, edges: NDArray, z: NDArray, columns: Mapping[str, NDArray], *, slopes: bool
    ) -> tuple[NDArray, None]:
        return self.integrals(edges, columns, z.shape[1]), None


@dataclass(frozen=True)
class CommonRate(Separable):
    """A table without covariates, which the engine then reads once for all profiles."""

    table: RateTable
    breaks: NDArray

    parameters = NO_PARAMETERS
    stepwise = True

    def amounts(self, edges: NDArray) -> tuple[NDArray, NDArray]:
        return self.table.integrals(edges, {}, 1)[:, 0], np.zeros((len(edges) - 1, 0))


def make_table(heading: str, given: xr.DataArray, options: RateOptions, pace: float) -> RateTable:
    """Check a user's table, and put its dimensions in order."""
    about = f"The table for {heading!r}"
    if given.dtype.kind not in "iuf" or not given.size:
        raise ValueError(f"{about} must hold numbers, and at least one.")
    dims = [str(dim) for dim in given.dims]
    if unlabelled := [dim for dim in dims if dim not in given.indexes]:
        raise ValueError(f"{about} has no labels along {listed(unlabelled)}. Give it coordinates.")
    if repeated := [dim for dim in dims if not given.indexes[dim].is_unique]:
        raise ValueError(f"{about} repeats a label of {listed(repeated)}. Give each one once.")
    running = [dim for dim in dims if dim == TIME or dim in options.attained]
    if not running and "age" in dims and given["age"].dtype.kind in "iuf":
        raise ValueError(
            f"{about} runs along age but not along time. If subjects grow older, say so with "
            "attained='age'. If a rate holds for life, add a time: table.expand_dims(time=[0])."
        )
    fixed = {dim: _levels(about, given, dim) for dim in dims if dim not in running}
    for dim in running:
        if given[dim].dtype.kind not in "iuf" or not np.isfinite(given[dim]).all():
            raise ValueError(f"{about} needs finite numbers as its labels of {dim!r}.")
    given = (given.sortby(running) if running else given).transpose(*fixed, *running)
    rates = np.array(given.values, dtype=float)
    _check_values(heading, given, rates)
    axes = []
    for dim in running:
        labels = np.array(given[dim].values, dtype=float)
        # An attained axis ends one step after its last label: age 99 lasts until 100.
        is_open = dim == TIME or options.open_ended or len(labels) == 1
        axes.append(RunningAxis(dim, labels, np.inf if is_open else 2 * labels[-1] - labels[-2]))
    return RateTable(heading, rates, fixed, tuple(axes), pace)


def _levels(about: str, given: xr.DataArray, dim: str) -> Levels:
    levels = tuple(given.indexes[dim].tolist())
    if not all(isinstance(level, str | int | float) and level == level for level in levels):
        raise ValueError(f"{about} needs text or numbers as its labels of {dim!r}.")
    return levels


def _check_values(heading: str, given: xr.DataArray, rates: NDArray) -> None:
    faults = {"missing": np.isnan(rates), "negative": rates < 0, "infinite": np.isinf(rates)}
    for fault, bad in faults.items():
        if bad.any():
            first = zip(given.dims, np.argwhere(bad)[0], strict=True)
            place = ", ".join(f"{dim}={listed([given[dim].values[i]])}" for dim, i in first)
            others = f" and in {bad.sum() - 1:,} more cells" if bad.sum() > 1 else ""
            where = f" at {place}{others}" if place else ""
            raise ValueError(
                f"The rate of {heading!r} is {fault}{where}. Give finite rates of zero or more."
            )
