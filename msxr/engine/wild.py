"""Wild bootstrap draws of an answer's error: its loadings times standard normal multipliers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .increments import Covariates, Increments
from .loadings import count_factors, factor_loadings, model_loadings
from .query import Derivative
from .solver import Solver

_LINK = 96  # times in one link of a chain, whose cost is quadratic
_BLOCK_CELLS = 2**22  # answers times draws, held at once


class Draws(NamedTuple):
    times: NDArray  # indices into the query's
    variance: NDArray  # (times, rows, outputs)
    errors: NDArray  # (times, rows, outputs, draws)


def count_sources(solver: Solver, draws: int) -> int:
    """The number of independent sources, if their multipliers fit in memory."""
    increments = solver.increments
    if solver.jackknife is None:
        sources = count_factors(increments) + increments.root.shape[1]
    else:
        sources = len(solver.jackknife.coefficients)
    size = 4.0 * draws * max(sources, 2 * solver.query.initial.size * len(solver.query.readout))
    check_limit("Bytes of bootstrap multipliers", size, _limits.WORK_BYTES, "Use fewer draws.")
    return sources


def multipliers(sources: int, draws: int, seed: int) -> NDArray:
    """(sources, draws). Single precision is far finer than the Monte Carlo error."""
    return np.random.default_rng(seed).standard_normal((sources, draws), dtype=np.float32)


def draw(solver: Solver, profile: Covariates, normals: NDArray) -> Iterator[Draws]:
    """One profile's draws, a few times at once. The query has one start and rising times."""
    if solver.compiled_errors and solver.query.quantity != "kernel":
        return _chained(solver, profile, normals)
    return from_loadings(solver, profile, normals)


def _most_times(solver: Solver, normals: NDArray) -> int:
    _, _, rows, outputs = solver.query.shape
    return max(_BLOCK_CELLS // (rows * outputs * normals.shape[1]), 1)


def from_loadings(solver: Solver, profile: Covariates, normals: NDArray) -> Iterator[Draws]:
    """For any query, at a cost of times * sources."""
    most = _most_times(solver, normals)
    for _, times, piece in solver.pieces():
        found = piece.loadings(piece.derivative([profile], np.ones(1)))
        for first in range(0, len(times), most):
            loadings = found[first : first + most]
            flat = loadings.reshape(-1, len(normals))
            used = np.flatnonzero(flat.any(axis=0))
            used = used if len(used) < 0.8 * len(normals) else slice(None)  # type: ignore[assignment]
            errors = flat[:, used].astype(np.float32) @ normals[used]
            yield Draws(
                times[first : first + most],
                np.einsum("tros,tros->tro", loadings, loadings),
                errors.reshape(*loadings.shape[:3], -1),
            )


class _Disturbance:
    """Draws of the fit's own error, to which a derivative is applied without listing loadings."""

    def __init__(self, increments: Increments, normals: NDArray) -> None:
        self.baselines, self.normals = increments.baselines, normals
        unit = Derivative({}, np.eye(increments.root.shape[1]))
        self.coefficients = model_loadings(increments, unit).astype(np.float32) @ normals
        sizes = np.array([[len(b.noise) for b in own] for own in self.baselines])
        self.offsets = sizes.cumsum().reshape(sizes.shape) - sizes

    def through(self, solver: Solver, profile: Covariates) -> NDArray:
        """(times, rows, outputs, draws)."""
        derivative = solver.derivative([profile], np.ones(1))
        slopes, normals = [derivative.coefficients], [self.coefficients]
        for (stratum, group), (first, by_jump) in derivative.jumps.items():
            f, found = factor_loadings(self.baselines[stratum][group], first, by_jump)
            slopes.append(found)
            normals.append(self.normals[self.offsets[stratum, group] :][f])
        errors = np.hstack(slopes, dtype=np.float32) @ np.vstack(normals)
        return errors.reshape(*solver.query.shape[1:], -1)


def _chained(solver: Solver, profile: Covariates, normals: NDArray) -> Iterator[Draws]:
    """The same draws for a Markov model, at a cost linear in the number of event times.

    With p the distribution at u and X the quantity, the answer at t is p X(u, t), plus the answer
    at u if it accumulates. Its error is then δp X + p δX, and δX involves only (u, t].
    """
    query, increments = solver.query, solver.increments
    variance = solver.moments([profile]).variance
    assert variance is not None
    disturbance, identity = _Disturbance(increments, normals), np.eye(increments.states)
    since, p = query.starts, query.initial
    error_of_p = np.zeros((*p.shape, normals.shape[1]), dtype=np.float32)
    so_far: NDArray | float = 0.0

    def link(**changes: object) -> tuple[NDArray, NDArray]:
        own = replace(query, starts=since, initial=identity, **changes)  # type: ignore[arg-type]
        onward = Solver(increments, own).values([profile])[0, 0]
        errors = disturbance.through(Solver(increments, replace(own, initial=p)), profile)
        errors += onward.astype(np.float32).transpose(0, 2, 1)[:, None] @ error_of_p
        return onward, errors

    most = min(_most_times(solver, normals), _LINK)
    for first in range(0, len(query.times), most):
        own = np.arange(first, min(first + most, len(query.times)))
        _, errors = link(times=query.times[own])
        if query.quantity != "probability":
            errors *= np.exp(-query.discount * (since[0] - query.starts[0]))
            errors += so_far
            so_far = errors[-1].copy()
        yield Draws(own, variance[0, 0, own], errors)
        last = query.times[own[-1:]]
        if query.quantity != "cumulative_intensity":  # which follows one state, not a subject
            onward, errors = link(quantity="probability", times=last, readout=identity, discount=0)
            p, error_of_p = p @ onward[0], errors[0]
        since = last
