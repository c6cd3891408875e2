"""One pass of a kernel, from one origin to several stops on one mesh."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import log2, prod
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .amounts import Key, continuous_amounts
from .entries import FLOW, Entries, magnus_exponents
from .increments import Covariates, Increments
from .kernels.flows import LARGE_NORM
from .kernels.lanes import WIDTH, allocate
from .kernels.layout import BATCH, MOST_TERMS, Work
from .kernels.moments import Results, moments
from .meshes import Mesh
from .query import Errors, Query
from .scheduling import plan_steps
from .system import CLOCK_FEATURE, DISCOUNT_FEATURE, FIXED_FEATURES, Edge, System
from .wiring import wire

ASK_FOR_LESS = "Ask for fewer times or starting states, or leave out the covariance."
_TABLE_CELLS = 2**21  # tabulated amounts and slopes that are held at once
# A call to a kernel returns after about this many cells of entries, which is 0.1 to 0.3 seconds.
_CELLS_PER_CALL = 2**21
_SPARE_BYTES = 2**23
_COST_OF_SQUARING = 20  # beside a flow that needs none


class Batch(NamedTuple):
    """Profiles, with the features that they have on every mesh."""

    profiles: Sequence[Covariates]  # one for each profile that the query involves
    features: NDArray  # (features, n)

    @classmethod
    def of(cls, increments: Increments, query: Query, profiles: Sequence[Covariates]) -> "Batch":
        size = increments.offsets[-1]
        features = np.empty((FIXED_FEATURES + len(profiles) * size, len(profiles[0])))
        features[CLOCK_FEATURE], features[DISCOUNT_FEATURE] = 1.0, query.discount
        for i, covariates in enumerate(profiles):
            increments.features(covariates, features[FIXED_FEATURES + i * size :][:size])
        return cls(profiles, features)

    @property
    def size(self) -> int:
        return self.features.shape[1]

    def take(self, index: NDArray | slice) -> "Batch":
        """By a slice or by rising positions."""
        if not isinstance(index, slice) and len(index) == self.size:
            return self
        profiles = [covariates.take(index) for covariates in self.profiles]
        return Batch(profiles, np.ascontiguousarray(self.features[:, index]))


class JumpPlaces(NamedTuple):
    """Where one channel's jumps are in a schedule."""

    baseline: Key
    width: int  # of x
    first: int  # among the baseline's jumps
    entries: NDArray  # those that have any of its jumps
    entry_of_jump: NDArray  # for each jump from the first on, its place in `entries`


class _Placed(NamedTuple):
    """What is kept of ``Entries`` once they are in a schedule."""

    channel: int
    kind: int
    times: NDArray
    places: NDArray
    jumps: NDArray
    places_of_jumps: NDArray


class _Table(NamedTuple):
    """The features of one tabulated channel, as (steps, edges, amount and slopes)."""

    first: int  # among all the features
    times: NDArray  # (steps + 1,)
    edges: list[Edge]
    depth: int  # 1, and the number of slopes


class Run:
    """A wiring and a schedule. Safe to share between threads.

    Tabulated suppliers are asked for their slopes only with ``slopes``, which errors need.
    """

    def __init__(
        self,
        increments: Increments,
        system: System,
        mesh: Mesh,
        parts: list[Entries],
        *,
        origin: float,
        stops: NDArray,
        slopes: bool = True,
    ) -> None:
        self.increments, self.mesh, self.stops = increments, mesh, len(stops)
        self.wiring, self.channels = wire(increments, system)
        self.timetable = plan_steps(system, self.wiring, parts, origin=origin, stops=stops)
        self.schedule = self.timetable.schedule
        self.flows = self.schedule.flows if self.schedule.flows.any() else None
        self.features, self._tables = system.features, list[_Table]()
        self._parts: list[_Placed] = []
        self._spare: dict[Errors, SimpleQueue[Work]] = defaultdict(SimpleQueue)
        for part, places in zip(parts, self.timetable.places, strict=True):
            if part.table_edges is not None:
                self._add_table(part, places, slopes=slopes)
            of_jumps = places[part.entry_of_jump]
            self._parts.append(
                _Placed(part.channel, part.kind, part.times, places, part.jumps, of_jumps)
            )

    def _add_table(self, part: Entries, places: NDArray, *, slopes: bool) -> None:
        """Put a channel's tabulated features after the others, and point its entries at them."""
        assert part.table_edges is not None
        c, edges = part.channel, self.channels[part.channel].edges
        depth = 1 + slopes * int(np.diff(self.wiring.columns.bounds)[c])
        self.wiring.feature[slice(*self.wiring.edges.bounds[c : c + 2])] = depth * np.arange(
            len(edges)
        )
        self.schedule.shift[places] = self.features + np.arange(len(places)) * len(edges) * depth
        self._tables.append(_Table(self.features, part.table_edges, edges, depth))
        self.features += len(places) * len(edges) * depth

    @cached_property
    def jumps(self) -> list[JumpPlaces]:
        """For each channel that has any, where its jumps are."""
        located = []
        for c, (key, _, _) in enumerate(self.channels):
            parts = [part for part in self._parts if part.channel == c and len(part.jumps)]
            if key is None or not parts:
                continue
            jumps = np.concatenate([part.jumps for part in parts])
            entries = np.empty(len(jumps), dtype=int)
            entries[jumps - jumps.min()] = np.concatenate([part.places_of_jumps for part in parts])
            distinct, which = np.unique(entries, return_inverse=True)
            width, first = int(self.wiring.widths[c]), int(jumps.min())
            located.append(JumpPlaces(key, width, first, distinct, which))
        return located

    @cached_property
    def drifts(self) -> list[tuple[int, NDArray, NDArray]]:
        """For each channel with drift: its number, and each entry's interval and place.

        It is empty if jumps are pooled, since an entry then covers many intervals.
        """
        located = []
        for part in () if self.mesh.single is not None else self._parts:
            key = self.channels[part.channel].baseline
            if key is None or part.kind != FLOW or not len(part.times):
                continue
            if drift := self.increments.baselines[key[0]][key[1]].drift:
                located.append(
                    (part.channel, np.searchsorted(drift.stops, part.times), part.places)
                )
        return located

    def work(self, errors: Errors) -> Work:
        """Fresh scratch arrays."""
        (rows, states), schedule = self.wiring.initial.shape, self.schedule
        cells = 0 if errors == "none" else rows * states
        terms = 0 if self.flows is None else MOST_TERMS
        channel_cells = int(np.diff(self.wiring.cells.bounds).max(initial=0))
        columns = self.increments.root.shape[1] * (2 if schedule.cross.shape[1] else 1)
        shocks = BATCH * int(np.diff(schedule.factors).max(initial=0))
        shapes = {
            "features": (self.features,),
            "p": (rows, states + 1),
            "future": (states + 1, states),
            "tape": (self.timetable.tape,),
            "change": (max(len(self.wiring.ends) * states, states, terms),),
            "effect": (self.timetable.effects if cells else 0, channel_cells),
            "slope": (max(prod(schedule.slope_terms.shape[1:]), columns),),
            "shock": (shocks, channel_cells),
            "variance": (shocks,),
            "series": (rows, states + 1, terms),
            "horner": (terms if cells else 0, states, states + 1),
            "matrices": (7 if terms else 0, states + 1, states + 1),
            "gradient": (cells, columns),
            "carried": (cells, 3),
            "noise": (cells, cells if errors == "covariance" else states),
            "square": (states, states),
            "out": (2, len(self.wiring.readout)),
        }
        size = max(prod(map(int, shape)) for shape in shapes.values()) * WIDTH * 8
        check_limit("Bytes of working memory", size, _limits.WORK_BYTES, ASK_FOR_LESS)
        return Work(*allocate(*(shapes[name] for name in Work._fields)))

    def blocks(self, batch: Batch) -> Iterator[tuple[NDArray | slice, NDArray, int]]:
        """Groups of profiles for a kernel: their places, all their features, and their cost.

        The profiles in the lanes all pay for the largest flow among them, so those that need
        squarings go by themselves. The cost is 1 for the rest.
        """
        most = batch.size
        if self._tables:
            most = max(_TABLE_CELLS // self.features // WIDTH, 1) * WIDTH
        for first in range(0, batch.size, most):
            places = slice(first, first + most)
            features = self._tabulate(batch.take(places)) if self._tables else batch.features
            if self.flows is None:
                yield places, features, 1
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                rows, weights = self._largest_terms
                norm = np.nan_to_num(np.abs(features[rows]) * weights[:, None], posinf=0.0)
                norm = norm.max(axis=0, initial=0.0)
            large = norm > LARGE_NORM / 2
            if not large.any():
                yield places, features, 1
                continue
            order = np.argsort(norm)
            ordinary, extreme = np.split(order, [len(order) - large.sum()])
            if len(ordinary):
                yield first + ordinary, np.ascontiguousarray(features[:, ordinary]), 1
            cost = int(_COST_OF_SQUARING * log2(norm.max()))
            yield first + extreme, np.ascontiguousarray(features[:, extreme]), cost

    @cached_property
    def _largest_terms(self) -> tuple[NDArray, NDArray]:
        """The features that amounts depend on, and the most that a flow multiplies each by."""
        wiring, schedule, largest = self.wiring, self.schedule, np.zeros(self.features)
        in_flow = np.repeat(schedule.flows, np.diff(schedule.entries))
        for c, channel in enumerate(self.channels):
            entries = np.flatnonzero(in_flow & (schedule.channel == c))
            if channel.baseline is None or not len(entries):
                continue
            terms = np.column_stack([schedule.exposure[entries], schedule.jump[entries]])
            sizes = np.abs(terms[:, : 1 + wiring.widths[c]]).max(axis=0)
            shifts = np.unique(schedule.shift[entries]).astype(int)
            for feature in wiring.feature[slice(*wiring.edges.bounds[c : c + 2])].tolist():
                rows = feature + shifts[:, None] + np.arange(len(sizes))
                largest[rows] = np.maximum(largest[rows], sizes)
        return np.flatnonzero(largest), largest[largest != 0]

    def _tabulate(self, batch: Batch) -> NDArray:
        size = 8.0 * self.features * max(batch.size, WIDTH)
        check_limit("Bytes of tabulated intensities", size, _limits.WORK_BYTES, ASK_FOR_LESS)
        features = np.empty((self.features, batch.size))
        features[: len(batch.features)] = batch.features
        for first, times, edges, depth in self._tables:
            shape = len(times) - 1, len(edges), depth, batch.size
            table = features[first : first + prod(shape[:-1])].reshape(shape)
            for e, edge in enumerate(edges):
                if e and edge.feature == edges[e - 1].feature:  # it counts the same transition
                    table[:, e] = table[:, e - 1]
                    continue
                profiles = batch.profiles[edge.profile]
                value, slopes = continuous_amounts(
                    self.increments, profiles, edge.transition, times, slopes=depth > 1
                )
                paired = self.mesh.paired
                table[:, e, 0] = magnus_exponents(value, times) if paired else value
                if slopes is not None:
                    table[:, e, 1:] = magnus_exponents(slopes, times) if paired else slopes
        return features

    def entries_per_call(self, cost: int) -> int:
        """How many entries a kernel may take for one block before Python can see a Ctrl-C."""
        rows, states = self.wiring.initial.shape
        return max(_CELLS_PER_CALL // (rows * states * max(states // 8, 1) * cost), 1)

    def moments(self, batch: Batch, errors: Errors) -> Results:
        """By (profile, stop, ...)."""
        shape = self.stops, len(self.wiring.initial), len(self.wiring.readout)
        results = blank_results((batch.size, *shape), errors)
        # Fresh memory costs a page fault for every 4 kB, so what earlier calls had is used again.
        try:
            work = self._spare[errors].get_nowait()
        except Empty:
            work = self.work(errors)
        for places, features, cost in self.blocks(batch):
            count = features.shape[1]
            if isinstance(places, slice):
                part = Results(*(array[places] for array in results))
            else:
                part = blank_results((count, *shape), errors)
            position, allowance = (0, 0), self.entries_per_call(cost)
            while position[0] < count:
                position = moments(
                    self.wiring,
                    self.schedule,
                    self.flows,
                    work,
                    features,
                    part,
                    position,
                    allowance,
                )
            if not isinstance(places, slice):
                put(results, places, part)
        if sum(array.nbytes for array in work) < _SPARE_BYTES:
            self._spare[errors].put(work)
        return results


def blank_results(shape: tuple[int, ...], errors: Errors) -> Results:
    """Unfilled results by (profile, stop, row, output), which are empty where not asked for."""
    return Results(
        np.empty(shape),
        np.empty((0,) * 4 if errors == "none" else shape),
        np.empty(shape + shape[2:] if errors == "covariance" else (0,) * 6),
    )


def put(whole: Results, places: NDArray, part: Results) -> None:
    """Write some profiles' results among all of them."""
    for array, values in zip(whole, part, strict=True):
        if array.size:
            array[places] = values
