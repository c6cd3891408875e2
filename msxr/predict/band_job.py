"""Simultaneous bands and pointwise intervals from wild bootstrap draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, inf, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._progress import track
from .._times import align
from .._types import Transform
from ..engine.increments import Covariates, Increments
from ..engine.kernels.lanes import WIDTH
from ..engine.query import Moments, Query
from ..engine.solver import Solver
from ..engine.wild import Bootstrap, Watch, check_draws, count_sources
from ..estimators.common.bands import SETTLED, BandRule, Interval
from ..estimators.fitted_model import FittedModel
from ..results.contents import LIMITS
from ..results.intervals import check_transform, limits, outside
from ..results.schema import VARIABLES
from .band_options import band_times
from .costs import seconds_per_profile
from .extrapolation import extrapolates
from .jobs import Job
from .observed_start import observed_distribution
from .profiles import Columns
from .request import Request

EVEN_TIMES = 101  # added where a curve also moves between event times
_NO_ERROR = 1e-8  # a smaller error, relative to the curve's unit, is rounding
_MOST_LATTICE_TIMES = 4096
_CURVE_CELLS = 2**20  # estimates at the fine times that are held at once
_KEPT_MULTIPLIERS = 2**23  # so few are kept for a lazy result's next chunk


def _bounds_of(query: Query, transform: Transform) -> tuple[float, float]:
    """The range to which limits are cut. It also checks that the scale suits it."""
    bounds = VARIABLES[query.quantity].bounds
    if query.quantity == "cumulative_intensity" and transform == "log":
        bounds = 0, inf  # of minus the diagonal
    elif query.readout.min() < 0:
        bounds = -inf, inf
    check_transform(transform, bounds, query.quantity)
    return bounds


def _supremum_times(fitted: FittedModel, request: Request, between: Interval) -> NDArray:
    query, (low, high) = request.query, between
    times = band_times(between, fitted.increments.event_times)
    exact = request.attributes.get("lattice") == "exact"
    if query.step and exact and high - low <= _MOST_LATTICE_TIMES * query.step:
        points = np.arange(ceil(low / query.step), high / query.step + 1e-9) * query.step
        times = np.append(times, align(points, np.append(times, high)).clip(low, high))
    elif fitted.increments.drifts or query.quantity == "time_in_state" or query.step is not None:
        times = np.append(times, np.linspace(low, high, EVEN_TIMES))
    return np.unique(times)


def _without_drift(increments: Increments) -> Increments:
    baselines = tuple(
        tuple(replace(baseline, drift=None, cross=None) for baseline in stratum)
        for stratum in increments.baselines
    )
    return replace(increments, baselines=baselines)


def _fractile(values: NDArray, level: float) -> NDArray:
    """Along the last axis, which is reordered. A further draw lies below with chance ``level``."""
    rank = ceil(level * (values.shape[-1] + 1) - 1e-9) - 1
    values.partition(rank, axis=-1)
    return values[..., rank]


def _estimates(solver: Solver, profiles: Covariates) -> list[tuple[NDArray, NDArray]]:
    """Each profile's value and standard error, as (times, rows, outputs)."""
    value, variance, _ = solver.moments([profiles])
    assert variance is not None
    se = np.sqrt(np.maximum(variance, 0.0, out=variance), out=variance)
    return list(zip(value[:, 0], se[:, 0], strict=True))


class _Curves(NamedTuple):
    """One profile's curves, before any draw. Arrays are (times, rows, outputs)."""

    # At the times asked for:
    value: NDArray
    se: NDArray
    weight: NDArray  # the band's half-width for a critical value of one; NaN where there is none
    is_random: NDArray  # whether the error is more than rounding
    # At the fine times:
    scale: NDArray  # one over the weight where the largest draw is sought, and elsewhere 0
    has_band: NDArray  # (rows, outputs)


class Band(Job):
    """Every profile uses the same multipliers, so chunking cannot change a limit.

    The largest draw is sought at the *searched* times, which never depend on those asked for.
    Together they are the *fine* times.
    """

    def __init__(
        self, fitted: FittedModel, request: Request, options: BandRule, *, subjects: float
    ) -> None:
        """``subjects`` is the n of Hall and Wellner's weight."""
        super().__init__(fitted, request, beyond=True)
        query, increments = request.query, fitted.increments
        self.options, self.follow_up = options, fitted.follow_up
        self.subjects, self.extrapolates = subjects, extrapolates(fitted)
        self.bounds = _bounds_of(query, options.transform)
        searched = _supremum_times(fitted, request, options.between)
        times = np.union1d(searched, query.times)
        self.asked = np.searchsorted(times, query.times)
        self.searched = np.zeros((len(times), 1, 1), dtype=bool)
        self.searched[np.searchsorted(times, searched)] = True
        self.fine = Solver(increments, replace(query, times=times), fitted.jackknife)
        # Drift moves a curve before its first event, with an error that says nothing of the
        # baseline. So only the jumps decide when a curve has had an event, or enough of them.
        self.jumps_only = None
        if any(baseline.drift for baseline in increments.baselines[0]):
            self.jumps_only = Solver(_without_drift(increments), self.fine.query, fitted.jackknife)
        check_draws(self.fine, options.draws)
        self._kept_bootstrap: Bootstrap | None = None

    def __getstate__(self) -> dict[str, Any]:
        # A worker draws the multipliers again, which is quicker than sending them.
        return vars(self) | {"_kept_bootstrap": None}

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        name, layout = self.request.query.quantity, self.request.layout()
        by_curve = {dim: size for dim, size in layout.items() if dim != "time"}
        ends = {name + end: layout for end in LIMITS}
        return super().variables | ends | {"critical_value": by_curve}

    @property
    def seconds(self) -> float:
        query = self.fine.query
        per_draw = 2e-9 if query.step is None else 2e-8
        drawing = per_draw * prod(query.shape) * self.options.draws
        return seconds_per_profile(self.fine) + 2e-3 + drawing

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        covariates, query = self.covariates(sides[0], size), self.request.query
        value, se, pointwise, band = np.full((4, size, *query.shape), np.nan)
        critical = np.full((size, *query.shape[2:]), np.nan)
        bootstrap, known = self._bootstrap(), np.flatnonzero(covariates.stratum >= 0)
        quietly = np.errstate(divide="ignore", over="ignore", invalid="ignore")
        with track("Bands", total=len(known)) as advance, quietly:
            for i, curves in zip(known, self._curves(covariates.take(known)), strict=True):
                profile = covariates.take(slice(i, i + 1))
                value[i, 0], se[i, 0] = curves.value, curves.se
                pointwise[i, 0], critical[i] = self._fractiles(bootstrap, profile, curves)
                band[i, 0] = critical[i] * curves.weight
                advance(1)
        result = self.finish(Moments(value, se**2, None)) | {"critical_value": critical}
        for name, half_width in ((query.quantity, pointwise), (f"{query.quantity}_band", band)):
            result[f"{name}_lower"], result[f"{name}_upper"] = self._limits(value, half_width)
        if self.outlasting:
            result["beyond_sojourns"] = self.outlasting(covariates)
        return result

    def _bootstrap(self) -> Bootstrap:
        bootstrap, options = self._kept_bootstrap, self.options
        if bootstrap is None:
            bootstrap = Bootstrap(self.fine, options.draws, options.seed)
            if count_sources(self.fine) * options.draws <= _KEPT_MULTIPLIERS:
                self._kept_bootstrap = bootstrap
        return bootstrap

    def _curves(self, profiles: Covariates) -> Iterator[_Curves]:
        most = int(np.clip(_CURVE_CELLS // prod(self.fine.query.shape), 1, WIDTH))
        for first in range(0, len(profiles), most):
            block = profiles.take(slice(first, first + most))
            estimates = _estimates(self.fine, block)
            of_jumps = _estimates(self.jumps_only, block) if self.jumps_only else list(estimates)
            for stratum in block.stratum:
                yield self._weighed(int(stratum), *estimates.pop(0), of_jumps.pop(0))

    def _weighed(
        self, stratum: int, value: NDArray, se: NDArray, of_jumps: tuple[NDArray, NDArray]
    ) -> _Curves:
        """``of_jumps`` is the value and the error without any drift."""
        rounding, asked = _NO_ERROR * self._unit(), self.asked
        weight = self._weight(stratum, value, se)
        weight[~np.broadcast_to(self._covered(stratum), weight.shape)] = np.nan
        if self.options.needs_error:
            weight[~(of_jumps[1] > rounding)] = np.nan
        if self.options.trimmed:
            settled = self._is_settled(*of_jumps) & self.searched & (weight > 0)
            # A curve that never settles has a band from its first event.
            weight[np.arange(len(weight))[:, None, None] < settled.argmax(axis=0)] = np.nan
        counted, is_random = self.searched & np.isfinite(weight), se > rounding
        scale = np.divide(1.0, weight, out=np.zeros(weight.shape), where=counted)
        has_band = (counted & is_random).any(axis=0)
        return _Curves(value[asked], se[asked], weight[asked], is_random[asked], scale, has_band)

    def _fractiles(
        self, bootstrap: Bootstrap, profile: Covariates, curves: _Curves
    ) -> tuple[NDArray, NDArray]:
        """The pointwise half-widths, and each curve's critical value."""
        options, (times, rows, outputs) = self.options, curves.scale.shape
        kept_times, place = np.unique(self.asked, return_inverse=True)
        watch = Watch(np.zeros(times, bool), curves.scale, np.zeros((rows, outputs, options.draws)))
        watch.kept[kept_times] = True
        fractiles = np.full((len(kept_times), rows, outputs), np.nan)
        for drawn, errors in bootstrap.draw(profile, watch):
            fractiles[np.searchsorted(kept_times, drawn)] = _fractile(np.abs(errors), options.level)
        # An estimate without error has draws of mere rounding. One of unknown error has no limits.
        pointwise = np.where(np.isnan(curves.se), np.nan, fractiles[place] * curves.is_random)
        return pointwise, np.where(curves.has_band, _fractile(watch.largest, options.level), np.nan)

    def _covered(self, stratum: int) -> NDArray:
        """(times, rows, 1): inside the interval, and before follow-up ends."""
        query, (low, high) = self.fine.query, self.options.between
        last = np.full(len(query.initial), self.follow_up[stratum].max())
        if self.extrapolates:
            last[:] = inf
        elif query.quantity in ("cumulative_intensity", "kernel"):
            last = self.follow_up[stratum, query.initial.argmax(axis=1)]
        elif query.step is not None:  # a sum of sojourns may outlast any one of them
            last[:] = inf
        times = query.times[:, None, None]
        return (low <= times) & (times <= np.minimum(last, high)[:, None])

    def _unit(self) -> NDArray | float:
        """The unit in which a curve is like a probability."""
        query = self.fine.query
        if query.quantity != "time_in_state":
            return 1.0
        return (query.times[:, None, None] - query.starts[0]) * np.abs(query.readout).max(axis=1)

    def _is_settled(self, value: NDArray, se: NDArray) -> NDArray:
        """Where a curve has had enough events to be near normal."""
        room = np.abs(value)
        if self.fine.query.quantity in ("probability", "kernel", "time_in_state"):
            np.minimum(room, self._unit() - room, out=room)
        return room >= SETTLED * se

    def _weight(self, stratum: int, value: NDArray, se: NDArray) -> NDArray:
        query, options, unit = self.fine.query, self.options, self._unit()
        usable = ~outside(self._sign * value, self.bounds)
        if self.options.needs_error:
            usable &= se > _NO_ERROR * unit
        if options.kind == "equal-precision":
            return np.where(usable, se, np.nan)
        # This is S for a survival curve, and 1 - F for a cumulative incidence.
        remaining = unit
        if query.quantity == "probability":
            remaining = 1 - np.abs(value - self._at_start(stratum))
        elif query.quantity == "kernel":
            remaining = 1 - value
        usable &= remaining > _NO_ERROR * unit
        weight = (remaining + self.subjects * se**2 / remaining) / np.sqrt(self.subjects)
        return np.where(usable, weight, np.nan)

    def _at_start(self, stratum: int) -> NDArray:
        """(rows, outputs): the probabilities with which the curves begin."""
        query = self.fine.query
        if self.request.attributes.get("initial") != "observed":
            return query.initial @ query.readout.T
        shares = observed_distribution(self.fine.increments, np.array([stratum]))
        return shares @ query.readout.T

    @property
    def _sign(self) -> NDArray:
        """The diagonal of a cumulative intensity is minus a rising curve."""
        return np.where(self.falling, -1.0, 1.0)

    def _limits(self, value: NDArray, half_width: NDArray) -> tuple[NDArray, NDArray]:
        sign, transform = self._sign, self.options.transform
        lower, upper = limits(sign * value, half_width, transform=transform, bounds=self.bounds)
        return np.where(sign > 0, lower, -upper), np.where(sign > 0, upper, -lower)
