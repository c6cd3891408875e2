"""Markov answers: run the kernels over profiles that share their strata."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .amounts import sum_by_step
from .differentiating import sum_derivatives
from .increments import Covariates, Increments
from .kernels.moments import Results
from .passages import Passage
from .query import Derivative, Errors, Moments, PooledJumps, Query
from .runs import Batch, Run
from .system import System, build_system
from .unknown_errors import mark_unknown_errors

_GRADIENT = 2**13  # numbers carried for each profile, past which the cache no longer holds them


class ProductIntegral:
    """The answer to one query on the forward clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.increments, self.query, self.strata = increments, query, strata
        # Many starts and few times are cheaper from each time backwards.
        self.reverse = len(query.starts) > len(query.times)
        self._systems: dict[bool, System] = {}
        self._first_passages: dict[range, Passage] = {}

    def system(self, *, flowing: bool = True) -> System:
        flowing |= self.query.quantity != "time_in_state"  # it matters to nothing else
        if flowing not in self._systems:
            system = build_system(self.increments, self.query, self.strata, flowing=flowing)
            self._systems[flowing] = system.transposed() if self.reverse else system
        return self._systems[flowing]

    def passage(self, index: int = 0, rows: range | None = None) -> Passage:
        """From the start, or back from the time, with this index; for some rows, or all."""
        query = self.query
        rows = range(len(self.system().initial)) if rows is None else rows
        if index == 0 and rows in self._first_passages:
            return self._first_passages[rows]
        if self.reverse:
            origin, stops = query.times[index], np.minimum(query.starts, query.times[index])
        else:
            origin, stops = query.starts[index], np.maximum(query.times, query.starts[index])
        flowing, jumping = (
            replace(system, initial=system.initial[rows])
            for system in (self.system(), self.system(flowing=False))
        )
        passage = Passage(
            self.increments, flowing, jumping, origin=origin, stops=stops, tolerance=query.tolerance
        )
        if index == 0:  # keeping every start's schedule would take too much memory
            return self._first_passages.setdefault(rows, passage)  # another thread's may be there
        return passage

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer and its model-based errors, at a cost linear in the number of steps."""
        query, batch = self.query, Batch.of(self.increments, self.query, profiles)
        count = len(query.times if self.reverse else query.starts)
        by_origin = [self._from_origin(index, batch, errors) for index in range(count)]
        results: list[NDArray | None] = []
        for parts in zip(*by_origin, strict=True):
            if not parts[0].size:
                results.append(None)
                continue
            result = parts[0][:, None] if count == 1 else np.stack(parts, axis=1)
            if self.reverse:  # swap starts with times, and rows with outputs
                result = result.transpose((0, 2, 1, 4, 3, 6, 5)[: result.ndim])
            result[:, query.times < query.starts[:, None]] = np.nan
            results.append(result)
        return mark_unknown_errors(self.increments, query, Moments(*results))  # type: ignore[arg-type]

    def _from_origin(self, index: int, batch: Batch, errors: Errors) -> Results:
        """Rows share a passage, unless their gradients together would be too large."""
        (rows, states), columns = self.system().initial.shape, self.increments.root.shape[1]
        most = _GRADIENT // (states * (states + columns)) + 1 if errors == "variance" else rows
        by_rows = [
            self.passage(index, range(rows)[first : first + most]).moments(batch, errors)
            for first in range(0, rows, most)
        ]
        if len(by_rows) == 1:
            return by_rows[0]
        return Results(*(np.concatenate(parts, axis=2) for parts in zip(*by_rows, strict=True)))

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        passage, batch = self.passage(), Batch.of(self.increments, self.query, profiles)
        answers, columns = int(np.prod(self.query.shape)), self.increments.root.shape[1]
        result, weights = Derivative({}, np.zeros((answers, columns))), np.asarray(weights, float)
        for level, places in passage.levels(batch).items():
            if level is None:
                result.coefficients[...] = np.nan
            else:
                run = passage.run(level)
                sums = sum_derivatives(run, batch.take(places), weights[places])
                result.add(as_derivative(run, *sums))
        return result


def as_derivative(run: Run, by_jump: NDArray, by_coefficient: NDArray) -> Derivative:
    """From a kernel's sums, which are (slots, cells, entries, x) and (slots, cells, eta)."""
    wiring, (rows, states) = run.wiring, run.wiring.initial.shape

    def read(array: NDArray) -> NDArray:
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = wiring.readout @ array.reshape(run.stops * rows, states, array[0, 0].size)
        return outputs.reshape(outputs.shape[0] * outputs.shape[1], *array.shape[2:])

    by_jump, result = read(by_jump), Derivative({}, read(by_coefficient))
    for key, width, first, places, entry_of_jump in run.jumps:
        if len(places) < len(entry_of_jump):
            result.add_pooled(PooledJumps(key, first, entry_of_jump, by_jump[:, places, :width]))
        else:
            result.add_jumps(key, first, by_jump[:, places[entry_of_jump], :width])
    for channel, intervals, places in run.drifts:
        baseline, first = run.channels[channel].baseline, int(intervals[0])
        assert baseline is not None
        by_rate = by_jump[:, places, : wiring.widths[channel]] * run.schedule.exposure[places, None]
        sums = sum_by_step(by_rate.swapaxes(0, 1), intervals - first, intervals[-1] + 1 - first)
        result.add_drifts(baseline, first, sums.swapaxes(0, 1))
    return result
