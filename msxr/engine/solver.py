"""The engine's front door: one query, any profiles, either clock, either kind of error."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .increments import Covariates, Increments
from .loadings import Jackknife, model_loadings
from .product_integral import ProductIntegral
from .query import Derivative, Errors, Moments, Query

# Derivatives grow with times * event times, so they are found for a few times at once.
_DERIVATIVE_BYTES = 2**27


class Method(Protocol):
    """How a query is answered for profiles that share their strata."""

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments: ...

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative: ...


class Solver:
    """Answers one query. Safe to share between threads.

    Each method takes one ``Covariates`` of equal length for each profile that the query involves.
    """

    def __init__(
        self, increments: Increments, query: Query, jackknife: Jackknife | None = None
    ) -> None:
        self.increments, self.query, self.jackknife = increments, query, jackknife
        self._methods: dict[tuple[int, ...], Method] = {}

    def __reduce__(self) -> tuple:
        # A worker lays out its own schedules, which are larger than the fit.
        return Solver, (self.increments, self.query, self.jackknife)

    @property
    def compiled_errors(self) -> bool:
        """Whether errors come from the recursion, for blocks of profiles at once."""
        return self.jackknife is None and self.query.step is None

    def _method(self, strata: tuple[int, ...]) -> Method:
        if strata not in self._methods:
            if self.query.step is None:
                self._methods[strata] = ProductIntegral(self.increments, self.query, strata)
            else:
                from .renewal import Renewal

                self._methods[strata] = Renewal(self.increments, self.query, strata)
        return self._methods[strata]

    def _by_strata(
        self, profiles: Sequence[Covariates]
    ) -> Iterator[tuple[Method, NDArray | slice, list[Covariates]]]:
        strata = np.stack([covariates.stratum for covariates in profiles], axis=1)
        if (strata == strata[0]).all() and strata[0].min() >= 0:
            yield self._method(tuple(strata[0].tolist())), slice(None), list(profiles)
            return
        distinct, which = np.unique(strata, axis=0, return_inverse=True)
        for index, key in enumerate(distinct.tolist()):
            if min(key) >= 0:
                own = np.flatnonzero(which.ravel() == index)
                yield self._method(tuple(key)), own, [part.take(own) for part in profiles]

    def _direct(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        result = None
        for method, own, parts in self._by_strata(profiles):
            found = method.moments(parts, errors)
            if isinstance(own, slice):
                return found
            result = result or self.blank(len(profiles[0]), errors)
            for whole, part in zip(result, found, strict=True):
                if whole is not None:
                    whole[own] = part
        return result or self.blank(len(profiles[0]), errors)

    def blank(self, count: int, errors: Errors) -> Moments:
        """An answer of NaN."""
        shape = (count, *self.query.shape)
        return Moments(
            np.full(shape, np.nan),
            None if errors == "none" else np.full(shape, np.nan),
            np.full(shape + shape[-2:], np.nan) if errors == "covariance" else None,
        )

    def values(self, profiles: Sequence[Covariates]) -> NDArray:
        """(n, *query.shape)."""
        return self._direct(profiles, "none").value

    def moments(self, profiles: Sequence[Covariates]) -> Moments:
        """Each profile's answer, with the errors that the query asks for."""
        if self.jackknife is None or self.query.errors == "none":
            return self._direct(profiles, self.query.errors)
        result = self.blank(len(profiles[0]), self.query.errors)
        result.value[...] = self.values(profiles)
        for start, times, solver in self.pieces():
            for i in range(len(profiles[0])):
                one = [covariates.take(slice(i, i + 1)) for covariates in profiles]
                if min(covariates.stratum[0] for covariates in one) >= 0:
                    loadings = solver.loadings(solver.derivative(one, np.ones(1)))
                    fill_errors(result, (i, start, times), loadings)
        return result

    def pieces(self) -> Iterator[tuple[int, NDArray, "Solver"]]:
        """The query as solvers with one start and a few times, whose derivatives fit in memory.

        Yields the index of the start, the indices of the times, and the solver.
        """
        query, increments = self.query, self.increments
        sources = sum(b.jumps.size + len(b.noise) for own in increments.baselines for b in own)
        sources += sum(len(b.drift.starts) for b in increments.baselines[0] if b.drift)
        if self.jackknife is not None:
            sources += len(self.jackknife.coefficients)
        cells = len(query.initial) * (increments.states + query.readout.shape[1])
        most = max(_DERIVATIVE_BYTES // (8 * cells * max(sources, 1)), 1)
        for index, start in enumerate(query.starts):
            # On the reset clock too: times count from entry, and so does the time already spent.
            later = np.flatnonzero(query.times >= start)
            for first in range(0, len(later), most):
                times = later[first : first + most]
                piece = replace(query, starts=np.array([start]), times=query.times[times])
                yield index, times, Solver(increments, piece, self.jackknife)

    def zero_derivative(self) -> Derivative:
        return Derivative({}, np.zeros((np.prod(self.query.shape), self.increments.root.shape[1])))

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        result = self.zero_derivative()
        for method, own, parts in self._by_strata(profiles):
            result.add(method.derivative(parts, weights[own]))
        return result

    def loadings(self, derivative: Derivative) -> NDArray:
        """(times, rows, outputs, sources): the error as a sum over independent sources."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.jackknife is None:
                loadings = model_loadings(self.increments, derivative)
            else:
                loadings = self.jackknife.loadings(self.increments, derivative)
        return loadings.reshape(*self.query.shape[1:], loadings.shape[1])


def fill_errors(result: Moments, index: tuple, loadings: NDArray) -> None:
    """Write the errors from loadings (times, rows, outputs, sources) into ``result[index]``."""
    with np.errstate(over="ignore", invalid="ignore"):
        if result.variance is not None:
            result.variance[index] = np.einsum("tros,tros->tro", loadings, loadings)
        if result.covariance is not None:
            times, rows, outputs, sources = loadings.shape
            flat = loadings.reshape(times, rows * outputs, sources)
            square = flat @ flat.transpose(0, 2, 1)
            result.covariance[index] = square.reshape(times, rows, outputs, rows, outputs)
