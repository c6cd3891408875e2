"""Choose each profile's level of mesh, by halving the steps until its answer stops changing.

The choice depends on the profile alone, so an answer does not depend on its neighbours or on the
chunks, and an extreme profile pays for its own finer steps.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .meshes import Meshes
from .runs import Batch
from .system import System

# Two levels must agree this well for a smooth intensity. The finer is then usually 15 times closer.
ACCURACY = 1e-6
# Pooling errs by chance, and halves its error with each level, so two levels must agree better.
_SHARE_OF_TOLERANCE = 1 / 2
# Time in state is held to ACCURACY of itself, down to this share of the time asked for.
_LEAST_SHARE_OF_TIME = 0.01


class Settled(NamedTuple):
    """Some profiles for which one level is fine enough."""

    places: NDArray
    level: int | None  # None if none is, which makes their answer NaN
    states: NDArray | None  # (places, stops, rows, states) from the next level; None if exact


def settle(
    meshes: Meshes,
    batch: Batch,
    evaluate: Callable[[int, Batch], NDArray],
    system: System,
    spans: NDArray,
) -> Iterator[Settled]:
    """``evaluate`` gives every state at some stops, which lie ``spans`` from the origin."""
    pending, tried = np.ones(batch.size, dtype=bool), np.zeros(batch.size, dtype=bool)
    coarse = None
    for level in count():
        if not pending.any():
            return
        if meshes.is_exact(level) or meshes.is_too_fine(level):
            yield Settled(np.flatnonzero(pending), level if meshes.is_exact(level) else None, None)
            return
        trying = pending.copy()
        if meshes.pooling is not None and meshes.pools(level):
            trying &= tried | meshes.pooling.admits(level, batch.features)
        places = np.flatnonzero(trying)
        if not len(places):
            continue
        fine = evaluate(level, batch.take(places))
        if coarse is None:
            coarse = np.full((batch.size, *fine.shape[1:]), np.nan)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                allowed = _allowed(meshes, level - 1, system, spans, fine)
                agree = (np.abs(fine - coarse[places]) <= allowed).all(axis=(1, 2, 3))
            agree &= np.isfinite(fine).all(axis=(1, 2, 3))
            # No mesh can mend a risk score that has overflowed.
            agree |= tried[places] & ~np.isfinite(batch.features[:, places]).all(axis=0)
            if agree.any():
                yield Settled(places[agree], level - 1, fine[agree])
                pending[places[agree]] = False
        coarse[places], tried[places] = fine, True


def _allowed(meshes: Meshes, level: int, system: System, spans: NDArray, fine: NDArray) -> NDArray:
    """The change from this level to the next that each state may show."""
    accuracy, share_of_time = ACCURACY, _LEAST_SHARE_OF_TIME
    if meshes.pooling is not None and meshes.pools(level):
        accuracy, share_of_time = meshes.pooling.tolerance * _SHARE_OF_TOLERANCE, 1.0
    unit = np.ones((len(spans), 1, len(system.holds)))
    if any(channel.baseline is None for channel in system.channels):
        if system.discount > 1e-100:
            spans = -np.expm1(-system.discount * spans) / system.discount
        # Backwards in time, it is the ordinary states that gather the time to come.
        in_time = system.holds if system.is_transposed else ~system.holds
        unit[:, :, in_time] = share_of_time * spans[:, None, None]
    return accuracy * np.maximum(np.abs(fine), unit * np.abs(system.initial).max(axis=1)[:, None])
