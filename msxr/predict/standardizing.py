"""Averages over a population, with some covariates set to each profile's values."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._progress import Advance, track
from ..engine.increments import Covariates
from ..engine.query import Errors, Moments
from ..engine.unknown_errors import mark_unknown_errors
from ..estimators.fitted_model import FittedModel
from .jobs import Job
from .profiles import Columns
from .request import Request

_BATCH_CELLS = 2**19
_SMALLEST_BATCH, _LARGEST_BATCH = 32, 2048
_COST_OF_DERIVATIVES = 4  # for each time in 20, beside one prediction with errors


class _RunningMean:
    """The mean of the members' estimates, and the sum of their squares about it."""

    def __init__(self, errors: Errors) -> None:
        self.errors, self.count = errors, 0
        self.mean = self.squares = self.products = np.zeros(())

    def add(self, values: NDArray) -> None:
        """Each batch is centred on its own mean, so that no digits are lost."""
        mean, count = values.mean(axis=0), self.count + len(values)
        shift, share = mean - self.mean, len(values) / count
        if self.errors != "none":
            between = shift * np.sqrt(self.count * share)
            spread = np.concatenate([values - mean, between[None]])
            self.squares = self.squares + np.einsum("nstro,nstro->stro", spread, spread)
            if self.errors == "covariance":
                self.products = self.products + np.einsum("nstro,nstqp->stroqp", spread, spread)
        self.mean, self.count = self.mean + share * shift, count


def _distinct(members: Columns, size: int) -> tuple[Columns, NDArray]:
    """Each combination of covariates once, and how many members have it. Factors make few."""
    combination = np.zeros(size, dtype=np.intp)
    for column in members.values():
        codes, _ = pd.factorize(column, use_na_sentinel=False)
        combination, seen = pd.factorize(combination * size + codes)
        if len(seen) == size:
            return members, np.ones(size)
    _, firsts, counts = np.unique(combination, return_index=True, return_counts=True)
    return {name: column[firsts] for name, column in members.items()}, counts


class Standardization(Job):
    """The derivative of an average is the average derivative, so memory is that of one batch.

    A *setting* is the values that one profile gives to every member, on each side of a contrast.
    """

    def __init__(
        self,
        fitted: FittedModel,
        request: Request,
        population: Columns,
        size: int,
        *,
        compared: bool,
        sampling: bool,
    ) -> None:
        super().__init__(fitted, request, compared=compared, beyond=True)
        self.population, self.size, self.sampling = population, size, sampling

    @property
    def seconds(self) -> float:
        query, cost = self.request.query, 1.0
        if query.errors != "none":
            cost += _COST_OF_DERIVATIVES * len(query.times) / 20
        return super().seconds * self.size * cost

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        query = self.solver.query
        result = self.solver.blank(size, query.errors)
        settings = [
            [{name: values[i : i + 1] for name, values in side.items()} for side in sides]
            for i in range(size)
        ]
        # The estimates take one pass over the members, and their errors about three more.
        passes = 1 if query.errors == "none" else 4
        quietly = np.errstate(over="ignore", invalid="ignore")
        with track("Averaging", total=size * self.size * passes) as advance, quietly:
            means, improper = zip(*(self._mean(each, advance) for each in settings), strict=True)
            result.value[...] = [running.mean for running in means]
            if result.variance is not None:
                for i, setting in enumerate(settings):
                    self._fill_errors(setting, result, i, advance)
                mark_unknown_errors(self.solver.increments, query, result)
                if self.sampling:
                    self._add_sampling(means, result)
        variables = self.finish(result)
        variables["improper"] |= np.stack(improper)
        if self.outlasting:
            variables["beyond_sojourns"] = np.stack([self._beyond(each) for each in settings])
        return variables

    def _batches(self) -> Iterator[tuple[Columns, int]]:
        """Some members' covariates, and their number."""
        fitting = _BATCH_CELLS // prod(self.solver.query.shape)
        most = int(np.clip(fitting, _SMALLEST_BATCH, _LARGEST_BATCH))
        for first in range(0, self.size, most):
            size = min(most, self.size - first)
            yield {name: x[first : first + size] for name, x in self.population.items()}, size

    def _profiles(
        self, setting: Sequence[Columns], members: Columns, size: int
    ) -> list[Covariates]:
        fixed = ({name: value.repeat(size) for name, value in side.items()} for side in setting)
        return [self.covariates(members | side, size) for side in fixed]

    def _mean(self, setting: Sequence[Columns], advance: Advance) -> tuple[_RunningMean, NDArray]:
        """The average, and where any member's estimate is improper, which the average may hide."""
        running = _RunningMean(self.solver.query.errors if self.sampling else "none")
        improper = np.zeros(self.request.query.shape, dtype=bool)
        for batch in self._batches():
            values = self.solver.values(self._profiles(setting, *batch))
            running.add(values)
            # A contrast has the two sides' estimates, and then their difference.
            for side in np.split(values, 3, axis=-1)[:2] if self.compared else [values]:
                improper |= self.improper(side).any(axis=0)
            advance(len(values))
        return running, improper

    def _fill_errors(
        self, setting: Sequence[Columns], result: Moments, i: int, advance: Advance
    ) -> None:
        starts, every_time = self.solver.query.shape[:2]
        for start, times, solver in self.solver.pieces():
            derivative = solver.zero_derivative()
            for members, size in self._batches():
                distinct, counts = _distinct(members, size)
                profiles = self._profiles(setting, distinct, len(counts))
                derivative.add(solver.derivative(profiles, counts / self.size))
                advance(3 * size * len(times) / (starts * every_time))
            solver.fill_errors(result, (i, start, times), derivative)

    def _add_sampling(self, means: Sequence[_RunningMean], result: Moments) -> None:
        """Given the covariates the fit's error has mean zero, so the two variances add."""
        pairs = self.size * (self.size - 1)
        for i, running in enumerate(means):
            if result.variance is not None:
                result.variance[i] += running.squares / pairs
            if result.covariance is not None:
                result.covariance[i] += running.products / pairs

    def _beyond(self, setting: Sequence[Columns]) -> NDArray:
        """The average chance of outlasting the longest sojourn, on the side where it is larger."""
        assert self.outlasting is not None
        by_side = sum(
            np.array(
                [self.outlasting(side).sum(axis=0) for side in self._profiles(setting, *batch)]
            )
            for batch in self._batches()
        )
        return np.max(by_side, axis=0) / self.size
