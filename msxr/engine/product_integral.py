"""Markov answers: run the kernels over profiles that share their strata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .increments import Covariates, Increments
from .kernels.derivatives import derivatives
from .kernels.lanes import WIDTH, allocate
from .kernels.layout import BATCH, MOST_TERMS, Wiring, Work
from .kernels.moments import moments
from .query import Derivative, Errors, Moments, Query
from .scheduling import Timetable, plan_steps
from .system import CLOCK_FEATURE, DISCOUNT_FEATURE, FIXED_FEATURES, build_system
from .wiring import wire

_MOST_PARTS = 4096  # of one flow
_GRADIENT = 2**13  # numbers carried for each profile, past which the cache no longer holds them
_FEWER = "Ask for fewer times or starting states, or leave out the covariance."


@dataclass(frozen=True)
class _Run:
    """One pass of a kernel, from one origin to several stops."""

    wiring: Wiring
    timetable: Timetable
    baselines: list[tuple[int, int] | None]  # by channel

    def work(self, features: int, columns: int, errors: Errors) -> Work:
        (rows, states), schedule = self.wiring.initial.shape, self.timetable.schedule
        cells = 0 if errors == "none" else rows * states
        edges, flows = len(self.wiring.ends), bool(schedule.flows.any())
        parts = min(_MOST_PARTS, 2**20 // (rows * (states + 1)) + 1)
        own_cells = int(np.diff(self.wiring.cells.bounds).max(initial=0))
        shapes = {
            "features": (features,),
            "p": (rows, states + 1),
            "future": (states + 1, states),
            "tape": (self.timetable.tape,),
            "amount": (edges,),
            "change": (edges * states,),
            "effect": (self.timetable.effects if cells else 0, own_cells),
            "slope": (schedule.mean.shape[1],),
            "shock": (BATCH + int(np.diff(schedule.factors).max(initial=0)), own_cells),
            "trail": (parts * flows, rows, states + 1),
            "flux": (MOST_TERMS,),
            "series": (MOST_TERMS * flows, rows, states + 1),
            "powers": (MOST_TERMS * flows, states + 1, states),
            "gradient": (2, cells, columns * (2 if schedule.cross.shape[1] else 1)),
            "noise": (2, cells, cells if errors == "covariance" else states),
            "square": (states, states),
            "out": (2, len(self.wiring.readout)),
        }
        size = max(prod(map(int, shape)) for shape in shapes.values()) * WIDTH * 8
        check_limit("Bytes of working memory", size, _limits.WORK_BYTES, _FEWER)
        return Work(*allocate(*(shapes[name] for name in Work._fields)))

    def moments(self, features: NDArray, columns: int, errors: Errors) -> list[NDArray]:
        """Value, variance and covariance by (profile, stop, ...); empty where not asked for."""
        cell = len(self.wiring.initial), len(self.wiring.readout)
        shape = features.shape[1], int(self.timetable.schedule.slots.max()) + 1, *cell
        results = [
            np.empty(shape),
            np.empty((0,) * 4 if errors == "none" else shape),
            np.empty(shape + cell if errors == "covariance" else (0,) * 6),
        ]
        work = self.work(len(features), columns, errors)
        moments(self.wiring, self.timetable.schedule, work, features, *results)
        return results


class ProductIntegral:
    """The answer to one query on the forward clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.increments, self.query = increments, query
        # Many starts and few times are cheaper from each time backwards.
        self.reverse = len(query.starts) > len(query.times)
        system = build_system(increments, query, strata)
        self.system = system.transposed() if self.reverse else system
        self._runs: dict[tuple[range, bool], _Run] = {}

    def _run(self, index: int, rows: range, *, whole_tape: bool = False) -> _Run:
        """From the start, or back from the time, with this index."""
        if index == 0 and (rows, whole_tape) in self._runs:
            return self._runs[rows, whole_tape]
        query, system = self.query, replace(self.system, initial=self.system.initial[rows])
        if self.reverse:
            origin, stops = query.times[index], np.minimum(query.starts, query.times[index])
        else:
            origin, stops = query.starts[index], np.maximum(query.times, query.starts[index])
        wiring, channels = wire(self.increments, system)
        timetable = plan_steps(
            self.increments,
            wiring,
            channels,
            origin=origin,
            stops=stops,
            linear=system.linear,
            reverse=self.reverse,
            whole_tape=whole_tape,
        )
        run = _Run(wiring, timetable, [channel.baseline for channel in channels])
        if index == 0:  # keeping every start's schedule would take too much memory
            self._runs[rows, whole_tape] = run
        return run

    def _features(self, profiles: Sequence[Covariates]) -> NDArray:
        size = self.increments.offsets[-1]
        features = np.empty((FIXED_FEATURES + len(profiles) * size, len(profiles[0])))
        features[CLOCK_FEATURE], features[DISCOUNT_FEATURE] = 1.0, -self.query.discount
        for i, covariates in enumerate(profiles):
            self.increments.features(covariates, features[FIXED_FEATURES + i * size :][:size])
        return features

    def _sweep(self, index: int, features: NDArray, errors: Errors) -> list[NDArray]:
        """Rows share a sweep, unless their gradients together would be too large."""
        (rows, states), columns = self.system.initial.shape, self.increments.root.shape[1]
        most = _GRADIENT // (states * (states + columns)) + 1 if errors == "variance" else rows
        found = [
            self._run(index, range(rows)[first : first + most]).moments(features, columns, errors)
            for first in range(0, rows, most)
        ]
        if len(found) == 1:
            return found[0]
        return [np.concatenate(parts, axis=2) for parts in zip(*found, strict=True)]

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer and its model-based errors, at a cost linear in the number of event times."""
        query, features = self.query, self._features(profiles)
        count = len(query.times if self.reverse else query.starts)
        runs = [self._sweep(index, features, errors) for index in range(count)]
        results: list[NDArray | None] = []
        for parts in zip(*runs, strict=True):
            if not parts[0].size:
                results.append(None)
                continue
            result = parts[0][:, None] if count == 1 else np.stack(parts, axis=1)
            if self.reverse:
                result = result.transpose((0, 2, 1, 4, 3, 6, 5)[: result.ndim])
            result[:, query.times < query.starts[:, None]] = np.nan
            results.append(result)
        return Moments(*results)  # type: ignore[arg-type]

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        run = self._run(0, range(len(self.query.initial)), whole_tape=True)
        features = self._features(profiles)
        schedule, (rows, states) = run.timetable.schedule, run.wiring.initial.shape
        times, columns = len(self.query.times), self.increments.root.shape[1]
        size = 8.0 * times * rows * states * schedule.jump.size
        check_limit("Bytes of derivatives", size, _limits.WORK_BYTES, _FEWER)
        by_jump = np.zeros((times, rows * states, *schedule.jump.shape))
        by_coefficient = np.zeros((times, rows * states, columns))
        work = run.work(len(features), columns, "variance")
        weights = np.array(weights, dtype=float)
        derivatives(run.wiring, schedule, work, features, weights, by_jump, by_coefficient)

        def read(array: NDArray) -> NDArray:
            outputs = run.wiring.readout @ array.reshape(times * rows, states, array[0, 0].size)
            return outputs.reshape(outputs.shape[0] * outputs.shape[1], *array.shape[2:])

        by_jump, result = read(by_jump), Derivative({}, read(by_coefficient))
        for channel, first, entries in run.timetable.jumps:
            key = run.baselines[channel]
            assert key is not None
            result.add_jumps(key, first, by_jump[:, entries, : run.wiring.widths[channel]])
        return result
