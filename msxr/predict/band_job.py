"""Simultaneous bands and pointwise intervals from wild bootstrap draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import cast

import numpy as np
from numpy.typing import NDArray

from .._times import align
from ..engine import wild
from ..engine.increments import Covariates, Increments
from ..engine.query import Moments, Query
from ..engine.solver import Solver
from ..estimators.fitted_model import FittedModel
from ..results.intervals import check_transform, limits, outside
from ..results.schema import VARIABLES
from .costs import seconds_per_profile
from .jobs import Job
from .profiles import Columns
from .request import Request

_NO_ERROR = 1e-8  # a smaller error, relative to the curve's scale, is rounding
_EVEN_TIMES = 100  # added where a curve also moves between event times
_MOST_LATTICE_TIMES = 4096
_SETTLED = 3.0  # standard errors from the edge of a curve's range, which some nine events give


@dataclass(frozen=True)
class Options:
    between: tuple[float, float]
    trimmed: bool  # each curve's band leaves out its first few events
    kind: str
    level: float
    transform: str
    draws: int
    seed: int
    subjects: float  # the n of Hall and Wellner's weight


def bounds_of(query: Query, transform: str) -> tuple[float, float]:
    """The range to which limits are cut. It also checks that the scale suits it."""
    bounds = VARIABLES[query.quantity].bounds
    if query.quantity == "cumulative_intensity" and transform == "log":
        bounds = 0, inf  # of minus the diagonal
    elif query.readout.min() < 0:
        bounds = -inf, inf
    check_transform(transform, bounds, query.quantity)
    return bounds


def _supremum_times(fitted: FittedModel, request: Request, low: float, high: float) -> NDArray:
    query, events = request.query, fitted.increments.event_times
    times = np.append(low, events[(low < events) & (events <= high)])
    exact = request.attributes.get("lattice") == "exact"
    if query.step and exact and high - low <= _MOST_LATTICE_TIMES * query.step:
        points = np.arange(ceil(low / query.step), high / query.step + 1e-9) * query.step
        times = np.append(times, align(points, np.append(times, high)).clip(low, high))
    elif fitted.increments.drifts or query.quantity == "time_in_state" or query.step is not None:
        times = np.append(times, np.linspace(low, high, _EVEN_TIMES + 1))
    return np.unique(times)


def _without_drift(increments: Increments) -> Increments:
    baselines = increments.baselines
    jumps = tuple(tuple(replace(b, drift=None, cross=None) for b in own) for own in baselines)
    return replace(increments, baselines=jumps)


def _fractile(values: NDArray, level: float) -> NDArray:
    """Along the last axis, which is reordered. A further draw lies below with chance ``level``."""
    rank = ceil(level * (values.shape[-1] + 1) - 1e-9) - 1
    values.partition(rank, axis=-1)
    return values[..., rank]


class Band(Job):
    """Every profile uses the same multipliers, so chunking cannot change a limit."""

    def __init__(self, fitted: FittedModel, request: Request, options: Options) -> None:
        super().__init__(fitted, request, beyond=True)
        query, self.options, self.follow_up = request.query, options, fitted.follow_up
        self.bounds = bounds_of(query, options.transform)
        # The supremum never depends on which times were asked for.
        searched = _supremum_times(fitted, request, *options.between)
        times = np.union1d(searched, query.times)
        self.searched, self.asked = np.isin(times, searched), np.searchsorted(times, query.times)
        self.fine = Solver(fitted.increments, replace(query, times=times), fitted.jackknife)
        # Drift moves a curve before its first event, with an error that says nothing of the
        # baseline. So only the jumps decide when a curve has had an event, or enough of them.
        self.jumps_only = None
        if fitted.increments.drifts:
            self.jumps_only = Solver(_without_drift(fitted.increments), self.fine.query)
        self.sources = wild.count_sources(self.fine, options.draws)

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        name, layout = self.request.query.quantity, self.request.layout()
        ends = "_lower", "_upper", "_band_lower", "_band_upper"
        by_curve = {dim: size for dim, size in layout.items() if dim != "time"}
        return super().variables | {name + e: layout for e in ends} | {"critical_value": by_curve}

    @property
    def seconds(self) -> float:
        cells = float(np.prod(self.fine.query.shape))
        return seconds_per_profile(self.fine) + 0.01 + 2e-8 * cells * self.options.draws

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        covariates, query = self.covariates(sides[0], size), self.request.query
        normals = wild.multipliers(self.sources, self.options.draws, self.options.seed)
        value, variance, pointwise, band = np.full((4, size, *query.shape), np.nan)
        critical = np.full((size, *query.shape[2:]), np.nan)
        for i in np.flatnonzero(covariates.stratum >= 0):
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                curves, critical[i] = self._profile(covariates.take(slice(i, i + 1)), normals)
            value[i, 0], variance[i, 0], pointwise[i, 0], band[i, 0] = curves[:, self.asked]
        result = self.finish(Moments(value, variance, None)) | {"critical_value": critical}
        for name, half_width in ((query.quantity, pointwise), (f"{query.quantity}_band", band)):
            result[f"{name}_lower"], result[f"{name}_upper"] = self._limits(value, half_width)
        if self.outlasting:
            result["beyond_sojourns"] = self.outlasting(covariates)
        return result

    def _profile(self, profile: Covariates, normals: NDArray) -> tuple[NDArray, NDArray]:
        """The value, variance and both half-widths at every fine time; and the critical values."""
        value, level = self.fine.values([profile])[0, 0], self.options.level
        variance, pointwise, weight = np.full((3, *value.shape), np.nan)
        covered, asked = self._covered(int(profile.stratum[0])), np.zeros(len(value), dtype=bool)
        asked[self.asked] = True
        largest = np.zeros((*value.shape[1:], normals.shape[1]), dtype=np.float32)
        waiting = np.full(value.shape[1:], self.options.trimmed)
        basis = value, variance  # the second is filled in as the draws come
        if self.jumps_only is not None:
            found = self.jumps_only.moments([profile])
            basis = found.value[0, 0], cast(NDArray, found.variance)[0, 0]
        for own, own_variance, errors in wild.draw(self.fine, profile, normals):
            errors, variance[own] = np.abs(errors), own_variance
            pointwise[own[asked[own]]] = _fractile(errors[asked[own]], level)
            begun, settled = self._progress(*basis, own)
            own_weight = self._weight(value, own, own_variance)
            weight[own] = np.where(covered[own] & begun, own_weight, np.nan)
            settled &= (weight[own] > 0) & waiting
            for row, output in np.argwhere(settled.any(axis=0)):  # whose bands begin again here
                weight[: own[settled[:, row, output].argmax()], row, output] = np.nan
                largest[row, output], waiting[row, output] = 0.0, False
            counted = np.where(self.searched[own, None, None], weight[own], np.nan)
            errors *= (1 / counted).astype(np.float32)[..., None]
            np.fmax(largest, np.fmax.reduce(errors, axis=0), out=largest)
        # An estimate without error has draws of mere rounding.
        random = np.sqrt(variance) > _NO_ERROR * self._scale(slice(None))
        exists = (random & np.isfinite(weight))[self.searched].any(axis=0)
        critical = np.where(exists, _fractile(largest, level), np.nan)
        return np.stack([value, variance, pointwise * random, critical * weight]), critical

    @property
    def _needs_error(self) -> bool:
        """Only the linear Hall-Wellner band has a width where the error is zero."""
        return self.options.kind == "equal-precision" or self.options.transform != "linear"

    def _covered(self, stratum: int) -> NDArray:
        """(times, rows, 1): inside the interval, and before follow-up ends."""
        query, (low, high) = self.fine.query, self.options.between
        last = np.full(len(query.initial), self.follow_up[stratum].max())
        if query.quantity in ("cumulative_intensity", "kernel"):
            last = self.follow_up[stratum, query.initial.argmax(axis=1)]
        elif query.step is not None:  # a sum of sojourns may outlast any one of them
            last[:] = inf
        times = query.times[:, None, None]
        return (low <= times) & (times <= np.minimum(last, high)[:, None])

    def _scale(self, own: NDArray | slice) -> NDArray | float:
        """The unit in which a curve is like a probability."""
        query = self.fine.query
        if query.quantity != "time_in_state":
            return 1.0
        return (query.times[own, None, None] - query.starts[0]) * np.abs(query.readout).max(axis=1)

    def _progress(self, value: NDArray, variance: NDArray, own: NDArray) -> tuple[NDArray, NDArray]:
        """Where a curve has had an event, and where it has had enough to be near normal."""
        room, se = np.abs(value[own]), np.sqrt(np.maximum(variance[own], 0.0))
        if self.fine.query.quantity in ("probability", "kernel", "time_in_state"):
            room = np.minimum(room, self._scale(own) - room)
        begun = (se > _NO_ERROR * self._scale(own)) | (not self._needs_error)
        return begun, self.searched[own, None, None] & (room >= _SETTLED * se)

    def _weight(self, values: NDArray, own: NDArray, variance: NDArray) -> NDArray:
        """The half-width for a critical value of one; NaN where there is no band."""
        query, options, value = self.fine.query, self.options, values[own]
        slope = self._scale(own)
        se = np.sqrt(np.maximum(variance, 0.0))
        usable = ~outside(self._sign() * value, self.bounds)
        if self._needs_error:
            usable &= se > _NO_ERROR * slope
        if options.kind == "equal-precision":
            return np.where(usable, se, np.nan)
        # This is S for a survival curve, and 1 - F for a cumulative incidence.
        if query.quantity == "probability":
            slope = 1 - np.abs(value - query.initial @ query.readout.T)
        elif query.quantity == "kernel":
            slope = 1 - value
        usable &= slope > _NO_ERROR * self._scale(own)
        weight = (slope + options.subjects * variance / slope) / np.sqrt(options.subjects)
        return np.where(usable, weight, np.nan)

    def _sign(self) -> NDArray | float:
        """The diagonal of a cumulative intensity is minus a rising curve."""
        query = self.request.query
        if query.quantity != "cumulative_intensity":
            return 1.0
        return np.where(query.initial @ query.readout.T > 0, -1.0, 1.0)

    def _limits(self, value: NDArray, half_width: NDArray) -> tuple[NDArray, NDArray]:
        sign, transform = self._sign(), self.options.transform
        lower, upper = limits(sign * value, half_width, transform=transform, bounds=self.bounds)
        return np.where(sign > 0, lower, -upper), np.where(sign > 0, upper, -lower)
