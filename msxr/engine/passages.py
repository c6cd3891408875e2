"""The answers from one origin, each profile's on the mesh that it needs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from .entries import Entries, collect_entries
from .increments import Increments
from .kernels.lanes import WIDTH
from .kernels.moments import Results
from .meshes import Meshes
from .query import Errors
from .refinement import SHARE_OF_TOLERANCE, Settled, settle, units
from .runs import Batch, Run, blank_results, put
from .suppliers import Tabulated
from .system import System
from .wiring import influence

_COMPARED_CELLS = 2**21  # held at once while levels are compared
# Where pooled estimates are within the tolerance, a standard error is within some 20 tolerances of
# itself. One that is larger than this is therefore checked on finer levels too.
_LARGE_ERROR = 0.03


class Passage:
    """From one origin to its stops. Safe to share between threads.

    ``system`` has flows. ``jumping`` is the same without them, for meshes that have only jumps.
    """

    def __init__(
        self,
        increments: Increments,
        system: System,
        jumping: System,
        *,
        origin: float,
        stops: NDArray,
        tolerance: float | None,
    ) -> None:
        self.increments, self.system, self._jumping = increments, system, jumping
        self.origin, self.stops = origin, stops
        reachable = replace(system, channels=influence(system).channels)
        self.meshes = Meshes(increments, reachable, np.append(stops, origin), tolerance=tolerance)
        self._tabulated = any(isinstance(b.smooth, Tabulated) for b in increments.baselines[0])
        self._lock = Lock()
        self._pooled_entries: dict[int, list[Entries]] = {}
        self._runs: dict[tuple[int, bool, bool], Run] = {}

    def run(self, level: int, *, slopes: bool = True, checking: bool = False) -> Run:
        """The run on one level. If ``checking``, it reports every state, at the checkpoints too."""
        key = level, slopes or not self._tabulated, checking
        with self._lock:  # so that threads do not all lay out the same steps
            if key not in self._runs:
                self._runs[key] = self._new_run(level, slopes=key[1], checking=checking)
        return self._runs[key]

    def _new_run(self, level: int, *, slopes: bool, checking: bool) -> Run:
        pools = self.meshes.pools(level)
        # Backwards, a discount counts from each of many starts, which only a flow can do.
        discounts_backwards = self.system.is_transposed and self.system.discount > 0
        flowing = self.meshes.continuous or pools or discounts_backwards
        system = self.system if flowing else self._jumping
        if checking:
            system = replace(system, readout=np.eye(len(system.holds)))
        mesh, parts = self.meshes.mesh(level, flowing=flowing), self._pooled_entries.get(level)
        if parts is None:
            channels = influence(system).channels
            parts = collect_entries(
                self.increments, channels, mesh, self.meshes.low, self.meshes.high
            )
        if pools:  # they are small, and slow to make
            self._pooled_entries[level] = parts
        stops = self._checked_stops if checking else self.stops
        return Run(
            self.increments, system, mesh, parts, origin=self.origin, stops=stops, slopes=slopes
        )

    @cached_property
    def _checked_stops(self) -> NDArray:
        if self.meshes.pooling is None or not self.meshes.pools(0):
            return self.stops
        # With more places to compare them at, two levels cannot agree by chance.
        return np.append(self.stops, self.meshes.pooling.checkpoints)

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

    def _with_errors(self, level: int, batch: Batch, errors: Errors) -> tuple[Results, NDArray]:
        """Results from this level, or a finer one where the errors need it; and those levels."""
        results, levels = self.run(level).moments(batch, errors), np.full(batch.size, level)
        if self.meshes.pooling is None or self.meshes.is_exact(level):
            return results, levels
        tolerance = self.meshes.pooling.tolerance * SHARE_OF_TOLERANCE
        of_states = units(self.system, np.abs(self.stops - self.origin))
        unit = (of_states[:, :, None] * np.abs(self.system.readout)).max(axis=-1)
        doubtful = np.flatnonzero(
            (results.variance > (_LARGE_ERROR * unit) ** 2).any(axis=(1, 2, 3))
        )
        while len(doubtful) and self.meshes.pools(level):
            level += 1
            finer = self.run(level).moments(batch.take(doubtful), errors)
            with np.errstate(invalid="ignore"):
                coarse, fine = np.sqrt(np.abs([results.variance[doubtful], finer.variance]))
                differs = np.abs(fine - coarse) > tolerance * np.maximum(unit, fine)
            put(results, doubtful, finer)
            levels[doubtful] = level
            doubtful = doubtful[differs.any(axis=(1, 2, 3))]
        return results, levels

    def levels(self, batch: Batch) -> dict[int | None, NDArray]:
        """The places of the profiles that need each level. None has those that no level suits.

        It serves sums over profiles, in which a few large errors count for little. So each
        profile's errors are checked only if those of a sample need a finer level.
        """
        if self.meshes.is_exact(0):
            return {0: np.arange(batch.size)}
        levels = np.full(batch.size, -1)
        for places, level, _ in self._settle(batch):
            if level is None:
                continue
            levels[places] = level
            if self.meshes.pools(level):
                sample = places[:: len(places) // WIDTH + 1]
                if self._with_errors(level, batch.take(sample), "variance")[1].max() > level:
                    levels[places] = self._with_errors(level, batch.take(places), "variance")[1]
        return {
            None if level < 0 else level: np.flatnonzero(levels == level)
            for level in np.unique(levels).tolist()
        }

    def moments(self, batch: Batch, errors: Errors) -> Results:
        """By (profile, stop, ...). Of two levels that agree, the finer gives the estimates."""
        if self.meshes.is_exact(0):
            return self.run(0, slopes=errors != "none").moments(batch, errors)
        shape = batch.size, len(self.stops), len(self.system.initial), len(self.system.readout)
        results = blank_results(shape, errors)
        for places, level, states in self._settle(batch):
            if level is None:
                for array in (array for array in results if array.size):
                    array[places] = np.nan
            elif errors != "none":
                put(results, places, self._with_errors(level, batch.take(places), errors)[0])
            elif states is None:
                run = self.run(level, slopes=False)
                put(results, places, run.moments(batch.take(places), errors))
            if states is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    results.value[places] = states[:, : len(self.stops)] @ self.system.readout.T
        return results
