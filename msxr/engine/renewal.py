"""Semi-Markov answers, and how much of them rests on sojourns longer than any observed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._arrays import running
from .._times import align
from .increments import Covariates, Increments
from .lattice import Reading
from .loadings import model_loadings
from .query import Derivative, Errors, Moments, Query
from .renewal_derivative import Sensitivity, Sheet
from .renewal_equation import BLOCK_CELLS, Equation, ProfileEquation
from .sojourns import Exits

_SHEET_CELLS = 2**20  # derivatives for the times that are swept together


class Renewal:
    """The answer to one query on the reset clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.query = query
        readouts = np.split(query.readout, len(strata), axis=1)
        self.sides = [
            Equation(increments, query, *own) for own in zip(strata, readouts, strict=True)
        ]

    def _blocks(
        self, profiles: Sequence[Covariates]
    ) -> Iterator[tuple[slice, list[ProfileEquation]]]:
        """A few profiles at a time, with a block for each side."""
        most = min(equation.block for equation in self.sides)
        for first in range(0, len(profiles[0]), most):
            own, pairs = slice(first, first + most), zip(self.sides, profiles, strict=True)
            yield (
                own,
                [ProfileEquation(equation, covariates.take(own)) for equation, covariates in pairs],
            )

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer and its model-based errors."""
        query = self.query
        shape = len(profiles[0]), *query.shape
        result = Moments(
            np.zeros(shape),
            None if errors == "none" else np.zeros(shape),
            np.zeros(shape + shape[-2:]) if errors == "covariance" else None,
        )
        with np.errstate(all="ignore"):
            for own, blocks in self._blocks(profiles):
                for start in range(len(query.starts)):
                    errors_of = (x if x is None else x[own, start] for x in result[1:])
                    self._fill(Moments(result.value[own, start], *errors_of), blocks, start)
        for array in result:
            if array is not None:
                array[:, query.times < query.starts[:, None]] = np.nan
        return result

    def _fill(self, result: Moments, blocks: list[ProfileEquation], start: int) -> None:
        """Write the answers for one start into arrays (profiles, times, ...)."""
        pairs = [(block, block.equation.readings[start]) for block in blocks]
        result.value[...] = sum(block.value(reading) for block, reading in pairs)
        if result.variance is None:
            return
        times, sheet = range(len(self.query.times)), Sheet(self.sides, most=_SHEET_CELLS)
        sides = [Sensitivity(block, reading, sheet) for block, reading in pairs]
        for n, first in product(range(len(result.value)), times[:: sheet.capacity]):
            own = n, slice(first, first + sheet.capacity)
            sheet.clear(times[own[1]])
            for side in sides:
                side.add(n, 1.0)
            shape = len(sheet.times), *self.query.shape[2:]
            result.variance[own] = sheet.variance().reshape(shape)
            if result.covariance is not None:
                loadings = model_loadings(sheet.increments, sheet.derivative())
                loadings = loadings.reshape(len(sheet.times), sheet.cells, loadings.shape[1])
                square = loadings @ loadings.transpose(0, 2, 1)
                result.covariance[own] = square.reshape(shape + shape[1:])

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        sheet = Sheet(self.sides)
        sheet.clear(range(len(self.query.times)))
        with np.errstate(all="ignore"):
            for own, blocks in self._blocks(profiles):
                for block in blocks:
                    side = Sensitivity(block, block.equation.readings[0], sheet)
                    for n, weight in enumerate(weights[own].tolist()):
                        side.add(n, float(weight))
            return sheet.derivative()


class Outlasting:
    """The chance of being in a sojourn that has lasted longer than any that was observed.

    Nobody leaves after that, so it is the entries into each state at least that long ago, times
    the chance of outlasting the state's last event.
    """

    def __init__(self, increments: Increments, query: Query, longest: NDArray) -> None:
        """``longest`` is (strata, states), and -inf where nobody was ever at risk."""
        self.increments, self.query, self.longest = increments, query, longest

    def __call__(self, covariates: Covariates) -> NDArray:
        """(n, starts, times, rows)."""
        query = self.query
        found = np.full((len(covariates), *query.shape[:3]), np.nan)
        for stratum in np.unique(covariates.stratum[covariates.stratum >= 0]).tolist():
            own = np.flatnonzero(covariates.stratum == stratum)
            with np.errstate(all="ignore"):
                found[own] = self._in_stratum(stratum, covariates.take(own))
        found[:, query.times < query.starts[:, None]] = np.nan
        return found

    def _in_stratum(self, stratum: int, covariates: Covariates) -> NDArray:
        increments, query, longest = self.increments, self.query, self.longest[stratum]
        found = np.zeros((len(covariates), *query.shape[:3]))
        origins = np.unique(increments.transitions[increments.group >= 0, 0])
        passed = [
            Exits(increments, stratum, state, np.inf)
            for state in origins[longest[origins] < query.times.max()].tolist()
        ]
        if not passed:
            return found
        # Later entries cannot have lasted long enough.
        last = query.times.max() - max(min(longest[exits.state] for exits in passed), 0)
        shorter = replace(
            query, quantity="probability", times=np.maximum([last], query.starts.max())
        )
        equation = Equation(increments, shorter, stratum, np.zeros((1, increments.states)))
        most = min(equation.block, BLOCK_CELLS // max(len(e.times) + 1 for e in passed) + 1)
        for first in range(0, len(covariates), most):
            own = slice(first, first + most)
            block = ProfileEquation(equation, covariates.take(own))
            stays = [exits.sojourn(block.features).stay for exits in passed]
            for index, reading in enumerate(equation.readings):
                found[own, index] = self._in_block(block, reading, passed, stays)
        return found

    def _in_block(
        self, block: ProfileEquation, reading: Reading, passed: list[Exits], stays: list[NDArray]
    ) -> NDArray:
        query, longest = self.query, self.longest[block.equation.stratum]
        found = np.zeros((block.count, *query.shape[1:3]))
        entries = block.entries(block.arriving(reading, block.firsts(reading))[0])
        for exits, stay in zip(passed, stays, strict=True):
            state, limit = exits.state, longest[exits.state]
            # The size of what is left, since an improper estimate can leave less than nothing.
            left = np.abs(stay[:, exits.times > reading.start].prod(axis=1))[:, None]
            over = align(query.times, np.array([limit])) > limit
            found += np.where(over, left, 0.0)[:, :, None] * query.initial[:, state]
            position = reading.lattice.position(query.times - max(limit, 0)) - reading.origin
            points = np.ceil(position) if limit > 0 else np.floor(position) + 1
            points = np.clip(points, 0, block.equation.length).astype(int)
            left = np.abs(stay.prod(axis=1))[:, None]
            for row in range(len(query.initial)):
                if (row, state) in entries:
                    found[:, :, row] += np.abs(running(entries[row, state])[:, points]) * left
        return found
