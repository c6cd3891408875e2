"""Markov answers with robust errors, at a cost near linear in the clusters and in the times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._progress import track
from .increments import Covariates, Increments
from .jackknife import Jackknife
from .kernels import clusters
from .kernels.cluster_layout import ClusterPlan, ClusterWork
from .kernels.lanes import WIDTH, allocate
from .kernels.legs import Window
from .legs import Recorder, Route, place_influences
from .product_integral import ProductIntegral
from .query import Derivative, Errors, Moments, Query
from .runs import ASK_FOR_LESS, Batch, Run
from .unknown_errors import mark_unknown_errors
from .visits import can_be_steady, graph_of, plan_window

_WINDOW_BYTES = 2**27  # of working memory for one window
_BYTES_PER_PROFILE = 2**24  # past this, a block's window is not worth filling for so few profiles
_CARRIED_BYTES = 2**28  # for the profiles that go through the same windows


class RobustProduct:
    """The answer to one query on the forward clock, for profiles in the given strata."""

    def __init__(
        self, increments: Increments, query: Query, strata: tuple[int, ...], jackknife: Jackknife
    ) -> None:
        self.increments, self.query, self.strata = increments, query, strata
        self.jackknife = jackknife
        # Pooled steps do not say how they depend on each interval of drift.
        if any(baseline.drift for baseline in increments.baselines[0]):
            query = replace(query, tolerance=None)
        self.product = ProductIntegral(increments, query, strata)
        self._from_first_start: dict[tuple[range, bool], _FromStart] = {}

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        return self.product.derivative(profiles, weights)

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        query, value = self.query, self.product.moments(profiles, "none").value
        if errors == "none":
            return Moments(value, None, None)
        paired = errors == "covariance"
        spread = np.empty(value.shape + value.shape[-2:] if paired else value.shape)
        batch, rows = Batch.of(self.increments, query, profiles), len(query.initial)
        # Variances alone need no products across rows, so each row goes by itself.
        row_groups = [range(rows)] if paired else [range(row, row + 1) for row in range(rows)]
        with track("Robust errors", total=len(query.starts) * len(row_groups)) as advance:
            for index in range(len(query.starts)):
                for group in row_groups:
                    out = spread[:, index, :, group.start : group.stop]
                    self._from_start(index, group, paired=paired).fill(batch, out)
                    advance(1)
        spread[:, query.times < query.starts[:, None]] = np.nan
        variance = np.einsum("nstroro->nstro", spread).copy() if paired else spread
        moments = Moments(value, variance, spread if paired else None)
        return mark_unknown_errors(self.increments, query, moments)

    def _from_start(self, index: int, rows: range, *, paired: bool) -> "_FromStart":
        if index == 0 and (rows, paired) in self._from_first_start:
            return self._from_first_start[rows, paired]
        # Every cluster must be visited whatever the tolerance, so pooling would save nothing.
        query = replace(self.query, starts=self.query.starts[[index]], tolerance=None)
        product = ProductIntegral(self.increments, query, self.strata)
        from_start = _FromStart(product, rows, self.jackknife, paired=paired)
        if index == 0:  # keeping every start's plans would take too much memory
            self._from_first_start[rows, paired] = from_start
        return from_start


class _FromStart:
    """Robust errors from one start for some rows, on whichever mesh each profile needs."""

    def __init__(
        self, product: ProductIntegral, rows: range, jackknife: Jackknife, *, paired: bool
    ) -> None:
        self.passage, self.jackknife = product.passage(0, rows), jackknife
        self.paired = paired
        self._by_level: dict[int, _RobustRun] = {}

    def fill(self, batch: Batch, out: NDArray) -> None:
        """``out`` is (profiles, times, rows, outputs), with the last two twice for a covariance."""
        for level, places in self.passage.levels(batch).items():
            if level is None:
                out[places] = np.nan
                continue
            if level not in self._by_level:
                self._by_level[level] = _RobustRun(
                    self.passage.run(level), self.jackknife, paired=self.paired
                )
            robust = self._by_level[level]
            for among, features, _ in robust.run.blocks(batch.take(places)):
                for columns, slots, covariance in robust.covariances(features):
                    index = np.ix_(places[among][columns], slots)
                    out[index] = _read(covariance, robust.run.wiring.readout, paired=self.paired)


def _read(covariance: NDArray, readout: NDArray, *, paired: bool) -> NDArray:
    """From the lower triangle of the cells' covariance (..., cells, cells) to the outputs'."""
    (outputs, states), cells = readout.shape, covariance.shape[-1]
    every_row = np.kron(np.eye(cells // states), readout)
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = covariance + np.tril(covariance, -1).swapaxes(-1, -2)
        one_side = np.tensordot(covariance, every_row, axes=(-1, 1))
        shape = (*covariance.shape[:-2], cells // states, outputs)
        if paired:
            return (every_row @ one_side).reshape(shape + shape[-2:])
        return np.einsum("...co,oc->...o", one_side, every_row).reshape(shape)


class _RobustRun:
    """A run, with the clusters' influences on its entries."""

    def __init__(self, run: Run, jackknife: Jackknife, *, paired: bool) -> None:
        self.run, self.jackknife, self.route = run, jackknife, Route(run)
        self.placed = place_influences(run, jackknife)
        self.graph = graph_of(self.route, paired=paired)
        cells, route = run.wiring.initial.size, self.route
        terms = sum(map(can_be_steady, self.placed))
        points = np.zeros(len(route))
        for term in self.placed:
            points += np.diff(np.searchsorted(term.entries, route.bounds))
        node = route.states**2 + terms * cells + (cells + terms) ** 2
        numbers = 2 * cells**2 + 2 * node + 2 * route.channel_cells * points
        by_leg = route.record_bytes(0, len(route)) + 8 * numbers
        check_limit("Bytes of working memory", by_leg.max(), _limits.WORK_BYTES, ASK_FOR_LESS)
        shared = 8 * points * jackknife.coefficients.shape[1]
        self.block_bytes = WIDTH * by_leg.sum() + shared.sum()
        self.windows = list(route.windows(by_leg + shared, _WINDOW_BYTES))

    @cached_property
    def _only_plan(self) -> ClusterPlan:
        return self._plan(self.windows[0], np.zeros(0, dtype=int))

    def _plan(self, window: Window, begun: NDArray) -> ClusterPlan:
        return plan_window(window, self.graph, self.placed, self.jackknife, begun)

    def _plans(self) -> Iterator[ClusterPlan]:
        if len(self.windows) == 1:
            yield self._only_plan
            return
        begun = np.zeros(self.jackknife.clusters, dtype=bool)
        for window in self.windows:
            plan = self._plan(window, np.flatnonzero(begun))
            begun[plan.visits.cluster] = True
            yield plan

    def covariances(self, features: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """Yields some profiles, some slots, and lower triangles (profiles, slots, cells, cells)."""
        count = features.shape[1]
        roomy = self.block_bytes <= min(2 * _WINDOW_BYTES, count * _BYTES_PER_PROFILE)
        if roomy and len(self.windows) == 1:
            yield from self._in_blocks(features)
            return
        carried = 8 * self.jackknife.clusters * self.run.wiring.initial.size
        most = int(np.clip(_CARRIED_BYTES // max(carried, 1), 1, WIDTH))
        with track("Robust errors", total=count * len(self.windows)) as advance:
            for first in range(0, count, most):
                for part in self._one_by_one(features, range(count)[first : first + most]):
                    yield part
                    advance(1)

    def _in_blocks(self, features: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        plan, recorder, count = self._only_plan, Recorder(self.route), features.shape[1]
        work = ClusterWork(*allocate(*self._lasting_shapes(), *self._window_shapes(plan)))
        for first in range(0, count, WIDTH):
            profiles = np.arange(first, min(first + WIDTH, count))
            for array in (work.gradient, work.covariance, work.departed, work.gain, work.squares):
                array[...] = 0.0
            legs = recorder.block(features[:, profiles], plan.window)
            arguments = self.run.wiring, self.run.schedule, plan, legs, work
            clusters.baselines_of_block(*arguments)
            if plan.covariance.size:
                clusters.coefficients_of_block(*arguments)
            by_profile = np.moveaxis(work.covariance, -1, 0)[: len(profiles)]
            yield profiles, *_reported(plan.window, by_profile)

    def _one_by_one(
        self, features: NDArray, profiles: range
    ) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """The profiles share each window's plan, which costs more than they do."""
        recorders = [Recorder(self.route) for _ in profiles]
        lasting = [[np.zeros(shape) for shape in self._lasting_shapes()] for _ in profiles]
        for plan in self._plans():
            for profile, recorder, kept in zip(profiles, recorders, lasting, strict=True):
                work = ClusterWork(*kept, *map(np.zeros, self._window_shapes(plan)))
                legs = recorder.single(features[:, [profile]], plan.window)
                arguments = self.run.wiring, self.run.schedule, plan, legs, work
                clusters.baselines_of_one(*arguments)
                if plan.covariance.size:
                    clusters.coefficients_of_one(*arguments)
                yield np.array([profile]), *_reported(plan.window, work.covariance[None])

    def _lasting_shapes(self) -> list[tuple[int, ...]]:
        """Of the first fields of ``ClusterWork``."""
        cells, (count, columns) = self.run.wiring.initial.size, self.jackknife.coefficients.shape
        return [(2, columns, cells), (count if len(self.windows) > 1 else 0, cells)]

    def _window_shapes(self, plan: ClusterPlan) -> list[tuple[int, ...]]:
        """Of the rest."""
        states, cells = self.route.states, prod(self.run.wiring.initial.shape)
        legs, terms = len(plan.window.slots), len(plan.graph.steady_channel)
        shapes = {
            "covariance": (legs, cells, cells),
            "departed": (legs, cells, cells),
            "gain": (2 * legs - 1, terms, cells),
            "squares": (2 * legs - 1, cells + terms, cells + terms),
            "zero": (1,),
            "future": (2 * legs - 1, states, states),
            "effect": (2 * len(plan.points.leg), self.route.channel_cells),
            "half": (cells + terms, cells),
            "cells": (cells,),
            "spare": (states,),
        }
        return [shapes[name] for name in ClusterWork._fields[2:]]


def _reported(window: Window, by_leg: NDArray) -> tuple[NDArray, NDArray]:
    reported = window.slots >= 0
    return window.slots[reported], by_leg[:, reported]
