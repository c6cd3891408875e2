"""What is computed for a block of profiles. A job enters a dask graph once."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._messages import listed
from ..engine.increments import Covariates
from ..engine.query import Moments, Query
from ..engine.renewal import Outlasting
from ..engine.solver import Solver
from ..estimators.fitted_model import FittedModel
from .costs import seconds_per_profile
from .profiles import Columns
from .request import Request, side_by_side

# Rounding may leave a proper estimate this far outside its range.
_ROUNDING = 1e-10


class Job:
    """One quantity with its errors. With ``compared``, the contrast between two sides.

    With ``beyond``, an answer from the renewal equation also has ``beyond_sojourns``.
    """

    def __init__(
        self, fitted: FittedModel, request: Request, *, compared: bool = False, beyond: bool = False
    ) -> None:
        self.design, self.request, self.compared = fitted.design, request, compared
        self.solver = fitted.solver(side_by_side(request) if compared else request.query)
        # Whether a profile may be in a stratum that never occurred, which gives NaN.
        self.sparse = False
        self.outlasting = None
        if beyond and request.query.step is not None:
            self.outlasting = Outlasting(fitted.increments, request.query, fitted.follow_up)

    def narrowed(self, positions: Mapping[Hashable, NDArray]) -> Self:
        """The job for some of its starts, times and states."""
        job = copy(self)
        job.ask(self.request.narrowed(positions))
        return job

    def ask(self, request: Request) -> None:
        """Turn to another request of the same model."""
        increments, self.request = self.solver.increments, request
        query = side_by_side(request) if self.compared else request.query
        self.solver = Solver(increments, query, self.solver.jackknife)
        if self.outlasting:
            self.outlasting = Outlasting(increments, request.query, self.outlasting.longest)

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        """The dimensions of each variable for one profile."""
        query, layout = self.request.query, self.request.layout()
        variables = {}
        for name in ("difference", "ratio") if self.compared else (query.quantity,):
            variables[name] = layout
            if query.errors != "none":
                variables[f"{name}_se"] = layout
            if query.errors == "covariance":
                variables[f"{name}_cov"] = self.request.layout(paired=True)
        variables["improper"] = layout
        if self.outlasting:
            output = self.request.dims[3]
            variables["beyond_sojourns"] = {d: size for d, size in layout.items() if d != output}
        return variables

    @property
    def seconds(self) -> float:
        """Roughly what one profile costs, to size chunks by."""
        return seconds_per_profile(self.solver) * (2 if self.compared else 1)

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        """Each variable as (size, ...)."""
        profiles = [self.covariates(side, size) for side in sides]
        result = self.finish(self.solver.moments(profiles))
        if self.outlasting:
            result["beyond_sojourns"] = np.max([self.outlasting(p) for p in profiles], axis=0)
        return result

    def covariates(self, columns: Columns, size: int) -> Covariates:
        covariates = self.design.covariates(columns, size)
        if not self.sparse and covariates.stratum.min() < 0:
            first = int(covariates.stratum.argmin())
            values = (f"{name}={listed([column[first]])}" for name, column in columns.items())
            raise ValueError(
                f"No subject was in the stratum of the profile {', '.join(values)}. Predict only "
                "for combinations that occur, by giving the profiles as a DataFrame."
            )
        return covariates

    def finish(self, moments: Moments) -> dict[str, NDArray]:
        """The variables, from the engine's answer."""
        quantity = self.request.query.quantity
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self.compared:
                return self._contrast(moments)
            result = {quantity: moments.value, "improper": self.improper(moments.value)}
            if moments.variance is not None:
                result[f"{quantity}_se"] = _root(moments.variance)
            if moments.covariance is not None:
                result[f"{quantity}_cov"] = moments.covariance
        return result

    def _contrast(self, moments: Moments) -> dict[str, NDArray]:
        a, b, _ = np.split(moments.value, 3, axis=-1)
        ratio = np.where(b == 0, np.nan, a / b)
        result = {"difference": a - b, "ratio": ratio}
        if moments.variance is not None:
            of_a, of_b, of_difference = np.split(moments.variance, 3, axis=-1)
            # Two sides without a known error leave only rounding in that of their difference.
            of_difference[np.isnan(of_a) & np.isnan(of_b)] = np.nan
            # This is var(a - ratio * b), with cov(a, b) taken from the three variances.
            scaled = ratio * of_difference + (1 - ratio) * (of_a - ratio * of_b)
            # That covariance is lost to rounding where one side dwarfs the other.
            is_dwarfed = np.minimum(of_a, of_b) < 1e-20 * np.maximum(of_a, of_b)
            is_extreme = np.abs(np.log(np.abs(ratio))) > 20
            scaled[is_dwarfed & is_extreme & (a != 0)] = np.nan
            result |= {"ratio_se": _root(scaled) / np.abs(b), "difference_se": _root(of_difference)}
        return result | {"improper": self.improper(a) | self.improper(b)}

    @property
    def falling(self) -> NDArray:
        """(rows, outputs): the cumulative intensities that are minus the rest of their row.

        They are the diagonal, except in a state that recurs, where it is that recurrence's own.
        """
        query, ends = self.request.query, self.solver.increments.transitions
        if query.quantity != "cumulative_intensity":
            return np.zeros(query.shape[2:], dtype=bool)
        initial = query.initial.copy()
        initial[:, ends[ends[:, 0] == ends[:, 1], 0]] = 0.0
        return initial @ query.readout.T > 0

    def improper(self, value: NDArray) -> NDArray:
        """Which of the estimates (n, *query.shape) lie outside their possible range."""
        query = self.request.query
        low, high = _range(query, self.falling)
        slack = _ROUNDING * np.maximum(1, np.where(np.isfinite(high), high, 1))
        proper = value >= low - slack
        proper &= value <= np.minimum(high + slack, np.finfo(float).max)
        improper = np.logical_not(proper, out=proper)
        # NaN that stands for no answer is not improper.
        improper[:, query.times < query.starts[:, None]] = False
        if self.sparse:
            improper &= ~np.isnan(value)
        return improper


def _root(variance: NDArray) -> NDArray:
    """In place. Rounding can leave a variance of zero just below it."""
    return np.sqrt(np.maximum(variance, 0.0, out=variance), out=variance)


def _range(query: Query, falling: NDArray) -> tuple[NDArray | float, NDArray | float]:
    """What a quantity can be, by (start, time, row, output)."""
    if query.quantity == "expected_transitions":
        return 0.0, np.inf
    if query.quantity == "cumulative_intensity":
        return np.where(falling, -np.inf, 0.0), np.where(falling, 0.0, np.inf)
    if query.quantity == "time_in_state":
        span = (query.times - query.starts[:, None])[:, :, None, None]
        weights = query.readout
        return span * weights.min(axis=1, initial=0), span * weights.max(axis=1, initial=0)
    return 0.0, 1.0
