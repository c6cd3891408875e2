"""The engine's front door: one query, any profiles, either clock, either kind of error."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .increments import Covariates, Increments
from .jackknife import Jackknife
from .loadings import ModelSources, robust_loadings
from .product_integral import ProductIntegral
from .query import Derivative, Errors, Moments, Query
from .robust import RobustProduct

# Derivatives grow with times * event times, so they are found for a few times at once.
_DERIVATIVE_BYTES = 2**27
# Pooled jumps make them small, unless some extreme profile turns out to need the exact steps.
_POOLED_DERIVATIVE_BYTES = 2**31
_STRATA_SAMPLED = 64  # to judge their size by, since a fit may build its strata only when asked


class Method(Protocol):
    """How a query is answered for profiles that share their strata."""

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments: ...

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative: ...


class QueryPiece(NamedTuple):
    """One start and some of the times of a query."""

    start: int  # an index into the query's
    times: NDArray  # likewise
    solver: "Solver"


class Solver:
    """Answers one query. Safe to share between threads.

    Each method takes one ``Covariates`` of equal length for each profile that the query involves.
    With a ``jackknife`` the errors are robust.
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
        """Whether errors come from the product's own recursion, at its own cost."""
        return self.jackknife is None and self.query.step is None

    def method(self, strata: tuple[int, ...]) -> Method:
        if strata not in self._methods:
            increments, query = self.increments, self.query
            if query.step is not None:
                from .renewal import Renewal

                self._methods[strata] = Renewal(increments, query, strata, self.jackknife)
            elif self.jackknife is None:
                self._methods[strata] = ProductIntegral(increments, query, strata)
            else:
                self._methods[strata] = RobustProduct(increments, query, strata, self.jackknife)
        return self._methods[strata]

    def _by_strata(
        self, profiles: Sequence[Covariates]
    ) -> Iterator[tuple[Method, NDArray | slice, list[Covariates]]]:
        """Each method, with the places of its profiles and those profiles."""
        strata = np.stack([covariates.stratum for covariates in profiles], axis=1)
        if (strata == strata[0]).all() and strata[0].min() >= 0:
            yield self.method(tuple(strata[0].tolist())), slice(None), list(profiles)
            return
        distinct, which = np.unique(strata, axis=0, return_inverse=True)
        for index, key in enumerate(distinct.tolist()):
            if min(key) >= 0:
                places = np.flatnonzero(which.ravel() == index)
                yield self.method(tuple(key)), places, [side.take(places) for side in profiles]

    def _from_methods(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        result = None
        for method, places, members in self._by_strata(profiles):
            moments = method.moments(members, errors)
            if isinstance(places, slice):
                return moments
            result = result or self.blank(len(profiles[0]), errors)
            for whole, part in zip(result, moments, strict=True):
                if whole is not None:
                    whole[places] = part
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
        return self._from_methods(profiles, "none").value

    def moments(self, profiles: Sequence[Covariates]) -> Moments:
        """Each profile's answer, with the errors that the query asks for."""
        return self._from_methods(profiles, self.query.errors)

    @cached_property
    def _jump_numbers(self) -> float:
        """About how many numbers the baselines' jumps and drift take, in all strata."""
        strata = self.increments.baselines
        sampled = [strata[s] for s in range(0, len(strata), len(strata) // _STRATA_SAMPLED + 1)]
        numbers = sum(
            (len(b.jumps) + (len(b.drift.starts) if b.drift else 0)) * b.jumps.shape[1]
            for stratum in sampled
            for b in stratum
        )
        return numbers * len(strata) / len(sampled)

    def _times_at_once(self, *, pooled: bool) -> int:
        query, numbers = self.query, max(self._jump_numbers, 1)
        rows, cells = len(query.initial), self.increments.states + query.readout.shape[1]
        if pooled:
            most = _POOLED_DERIVATIVE_BYTES // (8 * rows * query.readout.shape[1] * numbers)
            return max(int(most), 1)
        sources = numbers if self.jackknife is None else self.jackknife.clusters
        return max(int(_DERIVATIVE_BYTES // (8 * rows * cells * (numbers + sources))), 1)

    def pieces(self) -> Iterator[QueryPiece]:
        """The query as solvers with one start and a few times, whose derivatives fit in memory."""
        query = self.query
        most = self._times_at_once(pooled=bool(query.tolerance) and query.step is None)
        is_one_piece = len(query.starts) == 1 and len(query.times) <= most
        if is_one_piece and (query.times >= query.starts[0]).all():
            yield QueryPiece(0, np.arange(len(query.times)), self)  # whose schedules are laid out
            return
        for index, start in enumerate(query.starts):
            # On the reset clock too: times count from entry, and so does the time already spent.
            later = np.flatnonzero(query.times >= start)
            for first in range(0, len(later), most):
                times = later[first : first + most]
                part = replace(query, starts=np.array([start]), times=query.times[times])
                yield QueryPiece(index, times, Solver(self.increments, part, self.jackknife))

    def zero_derivative(self) -> Derivative:
        return Derivative({}, np.zeros((prod(self.query.shape), self.increments.root.shape[1])))

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        result = self.zero_derivative()
        for method, places, members in self._by_strata(profiles):
            result.add(method.derivative(members, weights[places]))
        return result

    @cached_property
    def model_sources(self) -> ModelSources:
        return ModelSources(self.increments)

    def loadings(self, derivative: Derivative) -> NDArray:
        """(times, rows, outputs, sources): the error as a sum over independent sources."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.jackknife is None:
                loadings = self.model_sources.loadings(derivative)
            else:
                loadings = robust_loadings(self.increments, self.jackknife, derivative)
        _, _, rows, outputs = self.query.shape
        return loadings.reshape(len(loadings) // (rows * outputs), rows, outputs, loadings.shape[1])

    def fill_errors(
        self, result: Moments, index: tuple[int, int, NDArray], derivative: Derivative
    ) -> None:
        """Write a derivative's errors into ``result`` at (profile, start, times)."""
        (profile, start, times), (_, _, rows, outputs) = index, self.query.shape
        most, cells = self._times_at_once(pooled=False), rows * outputs
        for number, part in enumerate(_split_answers(derivative, most * cells)):
            places = profile, start, times[number * most :][:most]
            loadings = self.loadings(part)
            with np.errstate(over="ignore", invalid="ignore"):
                if result.variance is not None:
                    result.variance[places] = np.einsum("tros,tros->tro", loadings, loadings)
                if result.covariance is not None:
                    flat = loadings.reshape(len(loadings), cells, loadings.shape[-1])
                    square = flat @ flat.transpose(0, 2, 1)
                    result.covariance[places] = square.reshape(-1, rows, outputs, rows, outputs)


def _split_answers(derivative: Derivative, most: int) -> Iterator[Derivative]:
    """Use up a derivative, so that its pools are spread over their jumps a few answers at once."""
    pooled, derivative.pooled = derivative.pooled, []
    for first in range(0, len(derivative.coefficients), most):
        answers = slice(first, first + most)
        jumps = {key: (at, array[answers]) for key, (at, array) in derivative.jumps.items()}
        part = Derivative(jumps, derivative.coefficients[answers])
        part.drifts = {key: (at, array[answers]) for key, (at, array) in derivative.drifts.items()}
        part.pooled = [pool._replace(by_pool=pool.by_pool[answers]) for pool in pooled]
        yield part
