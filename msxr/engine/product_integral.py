"""Markov answers: run the kernels over profiles that share their strata."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .amounts import sum_by_step
from .increments import Covariates, Increments
from .kernels.derivatives import derivatives
from .kernels.lanes import WIDTH
from .kernels.moments import Results
from .meshes import Meshes
from .query import Derivative, Errors, Moments, PooledJumps, Query
from .refinement import Settled, settle
from .runs import ASK_FOR_LESS, Batch, Run, blank_results, put
from .suppliers import Tabulated
from .system import FIXED_FEATURES, System, build_system
from .unknown_errors import mark_unknown_errors
from .wiring import influence

_GRADIENT = 2**13  # numbers carried for each profile, past which the cache no longer holds them
_CHECKPOINTS = 12  # further stops at which pooled levels are compared, lest they agree by chance
_COMPARED_CELLS = 2**21  # held at once while levels are compared


class ProductIntegral:
    """The answer to one query on the forward clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.increments, self.query, self.strata = increments, query, strata
        # Many starts and few times are cheaper from each time backwards.
        self.reverse = len(query.starts) > len(query.times)
        self._systems: dict[bool, System] = {}
        self._first_passes: dict[range, Passage] = {}

    def system(self, *, flowing: bool = True) -> System:
        flowing |= self.query.quantity != "time_in_state"  # it matters to nothing else
        if flowing not in self._systems:
            system = build_system(self.increments, self.query, self.strata, flowing=flowing)
            self._systems[flowing] = system.transposed() if self.reverse else system
        return self._systems[flowing]

    def passage(self, index: int = 0, rows: range | None = None) -> "Passage":
        """From the start, or back from the time, with this index; for some rows, or all."""
        rows = range(len(self.system().initial)) if rows is None else rows
        if index > 0:  # keeping every start's schedule would take too much memory
            return Passage(self, index, rows)
        if rows not in self._first_passes:
            self._first_passes[rows] = Passage(self, index, rows)
        return self._first_passes[rows]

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
                run = passage.run(level, whole_tape=True)
                result.add(_differentiate(run, batch.take(places), weights[places]))
        return result


class Passage:
    """From one origin to its stops, for some rows, on whichever mesh each profile needs."""

    def __init__(self, product: ProductIntegral, index: int, rows: range) -> None:
        self.increments, query = product.increments, product.query
        if product.reverse:
            self.origin = query.times[index]
            self.stops = np.minimum(query.starts, self.origin)
        else:
            self.origin = query.starts[index]
            self.stops = np.maximum(query.times, self.origin)
        self._systems = {
            flowing: replace(system, initial=system.initial[rows])
            for flowing in (True, False)
            for system in [product.system(flowing=flowing)]
        }
        self.system = self._systems[True]
        self.meshes = Meshes(
            self.increments,
            influence(self.system).channels,
            np.append(self.stops, self.origin),
            linear=self.system.linear,
            tolerance=query.tolerance,
        )
        self._features = FIXED_FEATURES + len(product.strata) * int(self.increments.offsets[-1])
        self._tabulated = any(isinstance(b.smooth, Tabulated) for b in self.increments.baselines[0])
        self._runs: dict[tuple[int, bool, bool, bool], Run] = {}

    def run(
        self, level: int, *, slopes: bool = True, whole_tape: bool = False, checking: bool = False
    ) -> Run:
        """The run on one level. If ``checking``, it reports every state, at the checkpoints too."""
        key = level, slopes or not self._tabulated, whole_tape, checking
        if key in self._runs:
            return self._runs[key]
        # Backwards, a discount counts from each of many starts, which only a flow can do.
        discounts_backwards = self.system.is_transposed and self.system.discount > 0
        flowing = self.meshes.continuous or self.meshes.pools(level) or discounts_backwards
        system = self._systems[flowing]
        if checking:
            system = replace(system, readout=np.eye(len(system.holds)))
        self._runs[key] = Run(
            self.increments,
            system,
            self.meshes.mesh(level, flowing=flowing),
            origin=self.origin,
            stops=self._checked_stops if checking else self.stops,
            features=self._features,
            slopes=key[1],
            whole_tape=whole_tape,
        )
        return self._runs[key]

    @cached_property
    def _checked_stops(self) -> NDArray:
        if self.meshes.pooling is None or not self.meshes.pools(0):
            return self.stops
        # These edges are in every level of mesh.
        edges, _ = self.meshes.pooling.windows(0)
        return np.append(self.stops, edges[:: len(edges) // _CHECKPOINTS + 1])

    def _settle(self, batch: Batch) -> Iterator[Settled]:
        def evaluate(level: int, part: Batch) -> NDArray:
            return self.run(level, slopes=False, checking=True).moments(part, "none").value

        # A checkpoint need only be as accurate as the first stop that it leads to.
        asked = np.unique(np.abs(self.stops - self.origin))
        spans = asked[np.searchsorted(asked, np.abs(self._checked_stops - self.origin))]
        cells = len(spans) * self.system.initial.size
        most = max(_COMPARED_CELLS // cells // WIDTH, 1) * WIDTH
        for first in range(0, batch.size, most):
            part = batch.take(slice(first, first + most))
            for settled in settle(self.meshes, part, evaluate, self.system, spans):
                yield settled._replace(places=first + settled.places)

    def levels(self, batch: Batch) -> dict[int | None, NDArray]:
        """The places of the profiles that need each level. None has those that no level suits."""
        if self.meshes.is_exact(0):
            return {0: np.arange(batch.size)}
        places: dict[int | None, list[NDArray]] = {}
        for settled in self._settle(batch):
            places.setdefault(settled.level, []).append(settled.places)
        return {level: np.sort(np.concatenate(parts)) for level, parts in places.items()}

    def moments(self, batch: Batch, errors: Errors) -> Results:
        """By (profile, stop, ...). Of two levels that agree, the coarser gives the errors."""
        slopes = errors != "none"
        if self.meshes.is_exact(0):
            return self.run(0, slopes=slopes).moments(batch, errors)
        shape = batch.size, len(self.stops), len(self.system.initial), len(self.system.readout)
        results = blank_results(shape, errors)
        for places, level, states in self._settle(batch):
            if level is None:
                for array in (array for array in results if array.size):
                    array[places] = np.nan
            elif slopes or states is None:
                run = self.run(level, slopes=slopes)
                put(results, places, run.moments(batch.take(places), errors))
            if states is not None:
                at_stops = states[:, : len(self.stops)]
                with np.errstate(over="ignore", invalid="ignore"):
                    results.value[places] = at_stops @ self.system.readout.T
        return results


def _differentiate(run: Run, batch: Batch, weights: NDArray) -> Derivative:
    wiring, schedule, (rows, states) = run.wiring, run.schedule, run.wiring.initial.shape
    times, columns = run.stops, run.increments.root.shape[1]
    size = 8.0 * times * rows * states * schedule.jump.size
    check_limit("Bytes of derivatives", size, _limits.WORK_BYTES, ASK_FOR_LESS)
    by_jump = np.zeros((times, rows * states, *schedule.jump.shape))
    by_coefficient = np.zeros((times, rows * states, columns))
    work = run.work("variance")
    for places, features, cost in run.blocks(batch):
        # Every stop has a sweep of its own, and a call must be short enough for Ctrl-C.
        entries = max(int(schedule.entries[schedule.stops].sum(dtype=int)), 1)
        most = max(run.entries_per_call(cost) // entries, 1) * WIDTH
        for first in range(0, features.shape[1], most):
            part = np.ascontiguousarray(features[:, first : first + most])
            part_weights = weights[places][first : first + most].copy()
            derivatives(wiring, schedule, work, part, part_weights, by_jump, by_coefficient)
    return as_derivative(run, by_jump, by_coefficient)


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
