"""Rates from a user's function of times and profiles, integrated by adaptive quadrature."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...design.covariates import Levels
from ...engine.increments import Tabulated
from .options import RateFunction, RateOptions
from .tables import NO_PARAMETERS

# Gander and Gautschi's pair of rules on [0, 1]: Lobatto's with four nodes within Kronrod's with
# seven. Both have nodes at the ends, so that no jump of a step function can hide beside one.
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_INSIDE = 1e-9  # the end nodes move in by this share, to the right side of a jump at an edge
_TOLERANCE = 1e-9  # between the two rules in one cell
_FEWEST_CELLS, _MOST_HALVINGS = 64, 600
_BATCH_CELLS, _MOST_CELLS = 2**16, 2**22
_MOST_COVARIATES = 200


@dataclass(frozen=True)
class FunctionRate(Tabulated):
    heading: str  # its transition, for messages
    function: RateFunction
    covariates: dict[str, Levels | None]
    pace: float  # how much of the function's unit of time passes in one of the model's
    breaks: NDArray

    parameters = NO_PARAMETERS
    stepwise = False

    def describe(self) -> tuple[str, float, float]:
        """As for a table. A function's least and greatest rates are not known."""
        return f"function of {', '.join(['time', *self.covariates])}", np.nan, np.nan

    def _call(self, times: NDArray, profile: NDArray, columns: Mapping[str, NDArray]) -> NDArray:
        """The rate at each time, for the profile with that number."""
        by_name = {name: columns[name][profile] for name in self.covariates}
        table = pd.DataFrame(by_name, index=pd.RangeIndex(len(times)), copy=False)
        try:
            rates = np.asarray(self.function(times * self.pace, table), dtype=float)
        except (KeyError, AttributeError) as error:
            raise ValueError(
                f"The function for {self.heading!r} failed with {error!r}. Its profiles have the "
                f"columns [{listed(self.covariates)}]; name any others with covariates=."
            ) from error
        if rates.shape not in ((), times.shape):
            raise ValueError(
                f"The function for {self.heading!r} gave the shape {rates.shape} for "
                f"{len(times):,} times, which is too short or too long. It takes n times and a "
                "table of n profiles, and must give n rates."
            )
        rates = np.broadcast_to(rates, times.shape)
        faults = {"missing": np.isnan(rates), "negative": rates < 0}
        faults["infinite"] = np.isinf(rates) & (times > 0)
        for fault, bad in faults.items():
            if bad.any():
                first = int(bad.argmax())
                place = [f"time {times[first] * self.pace:g}"]
                place += [f"{name}={listed([values[first]])}" for name, values in by_name.items()]
                raise ValueError(
                    f"The rate of {self.heading!r} is {fault} at {', '.join(place)}. Its function "
                    "must give finite rates of zero or more."
                )
        return rates * self.pace

    def hazards(self, times: NDArray, columns: Mapping[str, NDArray], size: int) -> NDArray:
        """(times, profiles)."""
        profile = np.tile(np.arange(size), len(times))
        with np.errstate(divide="ignore"):
            return self._call(np.repeat(times, size), profile, columns).reshape(-1, size)

    def amounts(
        self, edges: NDArray, z: NDArray, columns: Mapping[str, NDArray], *, slopes: bool
    ) -> tuple[NDArray, None]:
        # The instant before 0 lasts no time, and many a function is undefined there.
        edges = np.where(np.abs(edges) < 1e-300, 0.0, edges)
        inner = self.breaks[(edges[0] < self.breaks) & (self.breaks < edges[-1])]
        even = np.linspace(edges[0], edges[-1], _FEWEST_CELLS + 1)
        knots = np.unique(np.concatenate([edges, inner, even]))
        size = z.shape[1] if self.covariates else 1
        cumulative = np.zeros((len(knots), size))
        batch = max(_BATCH_CELLS // len(knots), 1)
        for first in range(0, size, batch):
            profiles = np.arange(first, min(first + batch, size))
            cumulative[1:, profiles] = np.cumsum(self._integrate(knots, profiles, columns), axis=0)
        amounts = np.diff(cumulative[np.searchsorted(knots, edges)], axis=0)
        return np.broadcast_to(amounts, (len(amounts), z.shape[1])).copy(), None

    def _integrate(
        self, knots: NDArray, profiles: NDArray, columns: Mapping[str, NDArray]
    ) -> NDArray:
        """(intervals, profiles). A cell in which the two rules disagree is halved."""
        totals = np.zeros((len(knots) - 1, len(profiles)))
        interval, member = (index.ravel() for index in np.indices(totals.shape))
        low, length = knots[interval], np.diff(knots)[interval]
        for _ in range(_MOST_HALVINGS):
            if not len(low):
                return totals
            if len(low) > _MOST_CELLS:
                break
            times = low[:, None] + length[:, None] * np.clip(_NODES, _INSIDE, 1 - _INSIDE)
            rates = self._call(times.ravel(), np.repeat(profiles[member], len(_NODES)), columns)
            rates = rates.reshape(times.shape)
            fine, coarse = (np.einsum("cn,n->c", rates, x) * length for x in (_KRONROD, _LOBATTO))
            done = np.abs(fine - coarse) <= _TOLERANCE * np.maximum(fine, 1.0)
            np.add.at(totals, (interval[done], member[done]), fine[done])
            low, length = low[~done], length[~done] / 2
            low = np.append(low, low + length)
            length, interval, member = (
                np.tile(x, 2) for x in (length, interval[~done], member[~done])
            )
        raise ValueError(
            f"The function for {self.heading!r} cannot be integrated near time "
            f"{low[0] * self.pace:g}: it is random, too rough, or has no finite integral. If it "
            "is a step function, give the times of its steps as breaks=."
        )


def make_function(
    heading: str,
    function: RateFunction,
    options: RateOptions,
    pace: float,
    model_covariates: Mapping[str, Levels | None],
) -> FunctionRate:
    """It gets the covariates that were declared, or else the model's and any that it asks for."""
    covariates = options.covariates
    if not covariates:
        covariates = dict(model_covariates)
        covariates |= dict.fromkeys(_columns_asked_for(function, list(covariates)))
    return FunctionRate(heading, function, covariates, pace, np.array(options.breaks) / pace)


def _columns_asked_for(function: RateFunction, known: list[str]) -> list[str]:
    """Call it for no profiles at all, and add each column that it then misses."""
    asked: list[str] = []
    while len(asked) < _MOST_COVARIATES:
        try:
            with warnings.catch_warnings(action="ignore"):
                function(np.zeros(0), pd.DataFrame(columns=known + asked, dtype=float))
        except KeyError as error:
            # pandas raises its KeyError for a column from that of its index, unlike a dict.
            name = error.args[0] if error.args and error.__cause__ is not None else None
        except AttributeError as error:
            name = error.name if isinstance(error.obj, pd.DataFrame) else None
        except Exception:  # Any real fault shows again at the first prediction.
            break
        else:
            break
        if not isinstance(name, str) or name in known + asked:
            break
        asked.append(name)
    return asked
