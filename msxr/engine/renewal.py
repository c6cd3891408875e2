"""Semi-Markov answers, and how much of them rests on sojourns longer than any observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._times import align
from .increments import Covariates, Increments
from .lattice import Reading, running
from .query import Derivative, Errors, Moments, Query
from .renewal_derivative import derivative
from .renewal_equation import Block, Equation
from .sojourns import Exits


class Renewal:
    """The answer to one query on the reset clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.query = query
        readouts = np.split(query.readout, len(strata), axis=1)
        self.sides = [
            Equation(increments, query, *own) for own in zip(strata, readouts, strict=True)
        ]

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer alone. Its errors come from ``derivative``."""
        query = self.query
        value = np.zeros((len(profiles[0]), *query.shape))
        with np.errstate(all="ignore"):
            for equation, covariates in zip(self.sides, profiles, strict=True):
                for own, block in equation.blocks(covariates):
                    for index, reading in enumerate(equation.readings):
                        value[own, index] += block.value(reading)
        value[:, query.times < query.starts[:, None]] = np.nan
        return Moments(value, None, None)

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        with np.errstate(all="ignore"):
            pairs = zip(self.sides, profiles, strict=True)
            first, *rest = (derivative(equation, own, weights) for equation, own in pairs)
            for other in rest:
                first.add(other)
        return first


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
        equation.block = min(equation.block, 2**20 // max(len(e.times) + 1 for e in passed) + 1)
        for own, block in equation.blocks(covariates):
            stays = [exits.sojourn(block.features).stay for exits in passed]
            for index, reading in enumerate(equation.readings):
                found[own, index] = self._in_block(block, reading, passed, stays)
        return found

    def _in_block(
        self, block: Block, reading: Reading, passed: list[Exits], stays: list[NDArray]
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
