"""Averages over a population, with some covariates set to each profile's values."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..engine.increments import Covariates
from ..engine.query import Moments
from ..engine.solver import fill_errors
from ..estimators.fitted_model import FittedModel
from .jobs import Job
from .profiles import Columns
from .request import Request

_BATCH_CELLS = 2**18


class Standardization(Job):
    """The derivative of an average is the average derivative, so memory is that of one batch."""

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
        return super().seconds * self.size * len(self.request.query.times) / 4

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        result = self.solver.blank(size, self.solver.query.errors)
        beyond = []
        for i in range(size):
            settings = [
                {name: values[i : i + 1] for name, values in side.items()} for side in sides
            ]
            self._average(settings, result, i)
            if self.outlasting:
                each = (np.array([*map(self.outlasting, b)]) for b in self._batches(settings))
                beyond.append(np.max(sum(own.sum(axis=1) for own in each), axis=0) / self.size)
        return self.finish(result) | ({"beyond_sojourns": np.stack(beyond)} if beyond else {})

    def _batches(self, settings: Sequence[Columns]) -> Iterator[list[Covariates]]:
        most = int(np.clip(_BATCH_CELLS // np.prod(self.solver.query.shape), 16, 2048))
        for first in range(0, self.size, most):
            size = min(most, self.size - first)
            own = {name: values[first : first + size] for name, values in self.population.items()}
            yield [
                self.covariates(own | {n: v.repeat(size) for n, v in setting.items()}, size)
                for setting in settings
            ]

    def _average(self, settings: Sequence[Columns], result: Moments, i: int) -> None:
        total = sum(self.solver.values(batch).sum(axis=0) for batch in self._batches(settings))
        result.value[i] = total / self.size
        if result.variance is None:
            return
        for start, times, solver in self.solver.pieces():
            derivative = solver.zero_derivative()
            for batch in self._batches(settings):
                derivative.add(solver.derivative(batch, np.full(len(batch[0]), 1 / self.size)))
            fill_errors(result, (i, start, times), solver.loadings(derivative))
        if not self.sampling:
            return
        # Given the covariates the fit's error has mean zero, so the two variances add.
        for batch in self._batches(settings):
            spread = (self.solver.values(batch) - result.value[i]) / np.sqrt(
                self.size * (self.size - 1)
            )
            result.variance[i] += np.einsum("nstro,nstro->stro", spread, spread)
            if result.covariance is not None:
                result.covariance[i] += np.einsum("nstro,nstqp->stroqp", spread, spread)
