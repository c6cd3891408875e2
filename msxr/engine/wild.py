"""Wild bootstrap draws of an answer's error: its loadings times standard normal multipliers."""

from collections.abc import Iterator
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._progress import track
from .increments import Covariates
from .jackknife import Jackknife
from .kernels.draws import Report, Shocks, carry_draws
from .kernels.legs import Window
from .legs import PlacedInfluence, Recorder, Route, place_influences
from .loadings import ModelSources
from .multipliers import Multipliers
from .product_integral import ProductIntegral
from .runs import Batch, Run
from .solver import Solver

_WINDOW_CELLS = 2**22  # draws of factors and of answers that are held at once


class Draws(NamedTuple):
    times: NDArray  # indices into the query's
    errors: NDArray  # (times, rows, outputs, draws)


class Watch(NamedTuple):
    """What is wanted of one profile's draws."""

    kept: NDArray  # (times,) whether the draws at each time are to be handed back
    scale: NDArray  # (times, rows, outputs); 0 leaves a time out of `largest`
    largest: NDArray  # (rows, outputs, draws) is raised to the largest of scale * |draw|


def count_sources(solver: Solver) -> int:
    return solver.model_sources.count if solver.jackknife is None else solver.jackknife.clusters


def check_draws(solver: Solver, draws: int) -> None:
    """Refuse a number of draws that could not be held."""
    query = solver.query
    rows = 4 * query.initial.size * len(query.readout) + 2 * solver.increments.root.shape[1]
    if not solver.compiled_errors:
        rows = max(rows, count_sources(solver))
    size = 4.0 * draws * rows
    check_limit("Bytes of bootstrap multipliers", size, _limits.WORK_BYTES, "Use fewer draws.")


class Bootstrap:
    """Draws for a query with one start and no tolerance. Every profile has the same multipliers."""

    def __init__(self, solver: Solver, draws: int, seed: int) -> None:
        self.solver, self.draws = solver, draws
        self.multipliers = Multipliers(count_sources(solver), draws, seed)
        self._products: dict[int, ProductIntegral] = {}
        self._last_chain: _Chain | None = None

    def draw(self, profile: Covariates, watch: Watch) -> Iterator[Draws]:
        """Yield one profile's draws at the kept times, a few times at once."""
        solver = self.solver
        if solver.query.step is not None:
            return self.from_loadings(profile, watch)
        passage = self._product(int(profile.stratum[0])).passage()
        batch = Batch.of(solver.increments, solver.query, [profile])
        (level,) = passage.levels(batch)
        if level is None:  # it has no estimate either
            return iter(())
        run, chain = passage.run(level), self._last_chain
        if chain is None or chain.route.run is not run:
            chain = self._chain(run)
            if chain is None:
                return self.from_loadings(profile, watch)
            self._last_chain = chain
        ((_, features, _),) = run.blocks(batch)
        return chain.draw(features, watch)

    def _product(self, stratum: int) -> ProductIntegral:
        if stratum not in self._products:
            solver, method = self.solver, self.solver.method((stratum,))
            if not isinstance(method, ProductIntegral):
                method = ProductIntegral(solver.increments, solver.query, (stratum,))
            self._products[stratum] = method
        return self._products[stratum]

    def _chain(self, run: Run) -> "_Chain | None":
        """None if the draws of a robust fit's jumps would not fit in memory."""
        jackknife = self.solver.jackknife
        if jackknife is None:
            factors = _model_factors(run, self.solver.model_sources)
            return _Chain(Route(run), factors, self.multipliers, self._coefficients)
        placed = place_influences(run, jackknife)
        if 4.0 * self.draws * sum(len(term.entries) for term in placed) > _limits.WORK_BYTES:
            return None
        factors, normals = _robust_factors(run, placed, self.multipliers.whole)
        return _Chain(Route(run), factors, normals, self._coefficients)

    @cached_property
    def _coefficients(self) -> NDArray:
        """(coefficients, draws): the draws of the whitened coefficients' error."""
        if self.solver.jackknife is not None:
            return _robust_coefficients(self.solver.jackknife, self.multipliers.whole)
        sources, step = self.solver.model_sources, _WINDOW_CELLS // self.draws + 1
        errors = sources.unexplained_root @ self.multipliers.rows(sources.factors, sources.count)
        for first, support, cross in sources.crosses():
            for at in range(0, len(cross), step):
                part = cross[at : at + step]
                normals = self.multipliers.rows(first + at, first + at + len(part))
                errors[support] += part.T @ normals
        return errors

    def from_loadings(self, profile: Covariates, watch: Watch) -> Iterator[Draws]:
        """The same draws for any query, at a cost of times * sources."""
        normals, (_, count, rows, outputs) = self.multipliers.whole, self.solver.query.shape
        most = max(_WINDOW_CELLS // (rows * outputs * self.draws), 1)
        with track("Bootstrap", total=count) as advance:
            for _, piece_times, piece in self.solver.pieces():
                loadings = piece.loadings(piece.derivative([profile], np.ones(1)))
                for first in range(0, len(piece_times), most):
                    times = piece_times[first : first + most]
                    errors = _multiplied(loadings[first : first + most], normals)
                    scaled = np.abs(errors) * watch.scale[times, ..., None].astype(np.float32)
                    np.fmax(watch.largest, np.fmax.reduce(scaled, axis=0), out=watch.largest)
                    yield Draws(times[watch.kept[times]], errors[watch.kept[times]])
                    advance(len(times))


def _multiplied(loadings: NDArray, normals: NDArray) -> NDArray:
    """``loadings @ normals``, without the sources that no answer depends on, if those are many."""
    flat = loadings.reshape(prod(loadings.shape[:3]), len(normals))
    used = np.flatnonzero(flat.any(axis=0))
    if len(used) < 0.8 * len(normals):
        flat, normals = flat[:, used], normals[used]
    return (flat.astype(np.float32) @ normals).reshape(*loadings.shape[:3], -1)


class _ScheduledFactors(NamedTuple):
    """A whole schedule's, as in ``Shocks``."""

    bounds: NDArray  # (entries + 1,)
    noise: NDArray  # (factors, x)
    row: NDArray  # (factors,)


def _model_factors(run: Run, sources: ModelSources) -> _ScheduledFactors:
    """The schedule's own factors, each with the number of its source."""
    bounds = run.schedule.factors.astype(np.intp)
    source = np.zeros(bounds[-1], dtype=np.intp)
    for (stratum, group), _, first, entries, entry_of_jump in run.jumps:
        noise_at = run.increments.baselines[stratum][group].noise_at
        numbers = np.arange(*np.searchsorted(noise_at, [first, first + len(entry_of_jump)]))
        jump = noise_at[numbers]
        within_jump = numbers - np.searchsorted(noise_at, jump)
        places = bounds[entries[entry_of_jump[jump - first]]] + within_jump
        source[places] = sources.first_factor[stratum, group] + numbers
    return _ScheduledFactors(bounds, run.schedule.noise, source)


def _robust_factors(
    run: Run, placed: list[PlacedInfluence], multipliers: NDArray
) -> tuple[_ScheduledFactors, NDArray]:
    """A factor for each point of each term. Its draws sum the multipliers of the rows there."""
    entries = np.concatenate([np.zeros(0, dtype=int), *(term.entries for term in placed)])
    noise = np.zeros((len(entries), run.schedule.jump.shape[1]))
    normals, first = np.empty((len(entries), multipliers.shape[1]), dtype=np.float32), 0
    with track("Bootstrap", total=len(entries) * multipliers.shape[1]) as advance:
        for _, points, influence in placed:
            rows, first = slice(first, first + len(points)), first + len(points)
            noise[rows, : influence.change.shape[1]] = influence.change
            most = max(_WINDOW_CELLS // 8 // len(influence.cluster), 16)
            for draw in range(0, multipliers.shape[1], most):
                draws = slice(draw, draw + most)
                normals[rows, draws] = influence.sum_by_point(multipliers[:, draws])
                advance(normals[rows, draws].size)
    order = np.argsort(entries, kind="stable")
    bounds = np.searchsorted(entries[order], np.arange(len(run.schedule.channel) + 1))
    return _ScheduledFactors(bounds, noise[order], order), normals


def _robust_coefficients(jackknife: Jackknife, multipliers: NDArray) -> NDArray:
    return (jackknife.coefficients.T.astype(np.float32) @ multipliers).astype(float)


class _Chain:
    """Draws for a Markov model, at a cost linear in the number of steps."""

    def __init__(
        self,
        route: Route,
        factors: _ScheduledFactors,
        normals: Multipliers | NDArray,
        coefficients: NDArray,
    ) -> None:
        self.route, self.factors = route, factors
        self.normals, self.coefficients = normals, coefficients

    def draw(self, features: NDArray, watch: Watch) -> Iterator[Draws]:
        route, run, (rows, outputs, draws) = self.route, self.route.run, watch.largest.shape
        recorder, answers, slots = Recorder(route), rows * outputs, run.schedule.slots
        errors, spare = np.zeros((run.wiring.initial.size, draws)), np.zeros((route.states, draws))
        is_kept = watch.kept[slots] & (slots >= 0)
        sizes = draws * (np.diff(self.factors.bounds[route.bounds]) + answers * is_kept)
        sizes = sizes + route.record_bytes(0, len(route)) / 8
        with track("Bootstrap", total=len(route)) as advance:
            for window in route.windows(sizes, _WINDOW_CELLS):
                kept = is_kept[window.first :][: len(window.slots)]
                report = Report(
                    scale=watch.scale[window.slots].reshape(len(kept), answers),
                    largest=watch.largest.reshape(answers, draws),
                    place=np.where(kept, np.cumsum(kept) - 1, -1),
                    kept=np.zeros((kept.sum(), answers, draws), dtype=np.float32),
                )
                legs, shocks = recorder.single(features, window), self._shocks(window)
                carry_draws(run.wiring, run.schedule, window, legs, shocks, report, errors, spare)
                yield Draws(window.slots[kept], report.kept.reshape(-1, rows, outputs, draws))
                advance(len(kept))

    def _shocks(self, window: Window) -> Shocks:
        bounds = self.factors.bounds[window.bounds[0] : window.bounds[-1] + 1]
        factors = slice(bounds[0], bounds[-1])
        normals, row = self.normals, self.factors.row[factors]
        if isinstance(normals, Multipliers):
            normals, row = normals.take(row)
        noise = self.factors.noise[factors]
        return Shocks(bounds - bounds[0], noise, row, normals, self.coefficients)
