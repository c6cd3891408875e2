"""A query on the reset clock: its values, errors and derivatives, a few profiles at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_limit
from ..increments import Covariates, Increments
from ..jackknife import Jackknife
from ..query import Derivative, Errors, Moments, Query
from ..unknown_errors import mark_unknown_errors
from .equation import FEWER, Course, Equation, ProfileEquation
from .gains import Gains
from .slopes import Loadings, OutputSlopes, inner_product

_SWEEP_CELLS = 2**21  # derivatives of one output, for the times that are swept together
_CLUSTER_CELLS = 2**22  # loadings of one output at one time


class Renewal:
    """The answer to one query on the reset clock, for profiles in the given strata.

    With a ``jackknife`` the errors are robust.
    """

    def __init__(
        self,
        increments: Increments,
        query: Query,
        strata: tuple[int, ...],
        jackknife: Jackknife | None = None,
    ) -> None:
        self.increments, self.query, self.jackknife = increments, query, jackknife
        self.clusters = 0 if jackknife is None else jackknife.clusters
        readouts = np.split(query.readout, len(strata), axis=1)
        self.sides = [
            Equation(increments, query, stratum, readout)
            for stratum, readout in zip(strata, readouts, strict=True)
        ]
        self.entries = sum(len(e.place) for side in self.sides for e in side.exits.values())

    def _courses(self, profiles: Sequence[Covariates]) -> Iterator[tuple[slice, int, list[Course]]]:
        """For a few profiles and one start at a time, the course of each side."""
        count = len(profiles[0])
        most = min(equation.block_size for equation in self.sides)
        most = min(most, _CLUSTER_CELLS // (self.clusters + 1) + 1)
        for first in range(0, count, most):
            chosen = slice(first, min(first + most, count))
            blocks = [
                ProfileEquation(equation, covariates.take(chosen))
                for equation, covariates in zip(self.sides, profiles, strict=True)
            ]
            for start in range(len(self.query.starts)):
                yield chosen, start, [Course(b, b.equation.readings[start]) for b in blocks]

    def _time_slices(self, cells_per_time: int) -> Iterator[slice]:
        count, most = len(self.query.times), max(_SWEEP_CELLS // max(cells_per_time, 1), 1)
        return (slice(first, min(first + most, count)) for first in range(0, count, most))

    def _slopes(self, sides: list[Gains], row: int, output: int, times: slice) -> OutputSlopes:
        shape = self.increments.root.shape[1], times.stop - times.start, sides[0].course.block.count
        slopes = OutputSlopes({}, np.zeros(shape))
        for gains in sides:
            gains.add_to(slopes, row, output, times)
        return slopes

    def _loadings(self, slopes: OutputSlopes) -> Loadings:
        if self.jackknife is None:
            return slopes.model_loadings(self.increments)
        return slopes.cluster_loadings(self.increments, self.jackknife)

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer and its errors."""
        query = self.query
        shape = len(profiles[0]), *query.shape
        result = Moments(
            np.zeros(shape),
            None if errors == "none" else np.zeros(shape),
            np.zeros(shape + shape[-2:]) if errors == "covariance" else None,
        )
        with np.errstate(all="ignore"):
            for chosen, start, courses in self._courses(profiles):
                result.value[chosen, start] = sum(course.value() for course in courses)
                if result.variance is not None:
                    paired = None if result.covariance is None else result.covariance[chosen, start]
                    self._fill_errors(courses, result.variance[chosen, start], paired)
        mark_unknown_errors(self.increments, query, result)
        for array in result:
            if array is not None:
                array[:, query.times < query.starts[:, None]] = np.nan
        return result

    def _fill_errors(
        self, courses: list[Course], variance: NDArray, covariance: NDArray | None
    ) -> None:
        """Write into arrays (profiles, times, rows, outputs, ...)."""
        sides = [Gains(course) for course in courses]
        cells = list(np.ndindex(variance.shape[2:]))
        held = 1 if covariance is None else len(cells)
        for times in self._time_slices((self.entries + self.clusters) * len(variance) * held):
            earlier = {}
            for cell in cells:
                slopes = self._slopes(sides, cell[0], cell[1], times)
                if covariance is None and self.jackknife is None:
                    variance[:, times, *cell] = slopes.variance(self.increments)
                    continue
                loadings = self._loadings(slopes)
                variance[:, times, *cell] = inner_product(loadings, loadings)
                if covariance is None:
                    continue
                earlier[cell] = loadings
                for other, theirs in earlier.items():
                    product = inner_product(loadings, theirs)
                    covariance[:, times, *cell, *other] = product
                    covariance[:, times, *other, *cell] = product

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        shape = self.query.shape[1:]
        size = 8.0 * self.entries * np.prod(shape)
        check_limit("Bytes of derivatives", size, _limits.WORK_BYTES, FEWER)
        by_coefficient = np.zeros((*shape, self.increments.root.shape[1]))
        by_jump: dict[tuple[int, int], NDArray] = {}
        with np.errstate(all="ignore"):
            for chosen, _, courses in self._courses(profiles):
                sides, weight = [Gains(course) for course in courses], weights[chosen]
                for times in self._time_slices(self.entries * len(weight)):
                    for row, output in np.ndindex(shape[1:]):
                        slopes, cell = self._slopes(sides, row, output, times), (times, row, output)
                        by_coefficient[cell] += np.einsum("ctn,n->tc", slopes.coefficients, weight)
                        for key in slopes.exits:
                            slope = slopes.by_jump(key)
                            if key not in by_jump:
                                by_jump[key] = np.zeros(shape + slope.shape[:2])
                            by_jump[key][cell] += np.einsum("mxtn,n->tmx", slope, weight)
        answers = int(np.prod(shape))
        return Derivative(
            {key: (0, array.reshape(answers, *array.shape[3:])) for key, array in by_jump.items()},
            by_coefficient.reshape(answers, by_coefficient.shape[3]),
        )
