"""How much of a semi-Markov answer rests on sojourns longer than any that was observed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._times import align
from ..increments import Covariates, Increments
from ..query import Query
from .equation import Course, Equation, ProfileEquation
from .sojourns import Exits


class Outlasting:
    """The chance that a sojourn has lasted longer than any that was observed.

    It is the entries into each state at least that long ago, times the chance of lasting so long.
    A step estimate lets nobody leave after that, and a smooth one extrapolates.
    """

    def __init__(self, increments: Increments, query: Query, longest: NDArray) -> None:
        """``longest`` is (strata, states), and -inf where nobody was ever at risk."""
        self.increments, self.query, self.longest = increments, query, longest

    def __call__(self, covariates: Covariates) -> NDArray:
        """(profiles, starts, times, rows)."""
        query = self.query
        chance = np.full((len(covariates), *query.shape[:3]), np.nan)
        for stratum in np.unique(covariates.stratum[covariates.stratum >= 0]).tolist():
            chosen = np.flatnonzero(covariates.stratum == stratum)
            with np.errstate(all="ignore"):
                chance[chosen] = self._in_stratum(stratum, covariates.take(chosen))
        chance[:, query.times < query.starts[:, None]] = np.nan
        return chance

    def _in_stratum(self, stratum: int, covariates: Covariates) -> NDArray:
        increments, query, longest = self.increments, self.query, self.longest[stratum]
        chance = np.zeros((len(covariates), *query.shape[:3]))
        origins = np.unique(increments.transitions[increments.group >= 0, 0])
        outlasted = [
            Exits(increments, stratum, state, query, longest[state])
            for state in origins[longest[origins] < query.times.max()].tolist()
        ]
        if not outlasted:
            return chance
        # Later entries cannot have lasted long enough.
        last = query.times.max() - max(min(longest[exits.state] for exits in outlasted), 0)
        times = np.maximum([last], query.starts.max())
        shorter = replace(query, quantity="probability", times=times)
        equation = Equation(increments, shorter, stratum, np.zeros((1, increments.states)))
        for first in range(0, len(covariates), equation.block_size):
            chosen = slice(first, first + equation.block_size)
            block = ProfileEquation(equation, covariates.take(chosen))
            stays = [
                exits.sojourn(exits.amounts(block.covariates, block.features)).stay
                for exits in outlasted
            ]
            for start, reading in enumerate(equation.readings):
                course = Course(block, reading)
                for exits, stay in zip(outlasted, stays, strict=True):
                    chance[chosen, start] += self._in_state(course, exits, stay)
        return chance

    def _in_state(self, course: Course, exits: Exits, stay: NDArray) -> NDArray:
        """(profiles, times, rows). It takes sizes, since an improper estimate can be negative."""
        query, reading, state = self.query, course.reading, exits.state
        limit = self.longest[exits.stratum, state]
        left_of_first = np.abs(stay[exits.durations > reading.start].prod(axis=0))
        over = align(query.times, np.array([limit])) > limit
        chance = np.where(over, left_of_first[:, None], 0.0)[:, :, None] * query.initial[:, state]
        position = reading.lattice.position(query.times - max(limit, 0)) - reading.origin
        past = np.ceil(position) if limit > 0 else np.floor(position) + 1
        left_of_later = np.abs(stay.prod(axis=0))
        for (row, entered), masses in course.entries.items():
            if entered == state:
                early = reading.tabulate(masses).values[np.searchsorted(masses.points, past)]
                chance[:, :, row] += (np.abs(early) * left_of_later).T
        return chance
