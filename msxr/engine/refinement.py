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
SHARE_OF_TOLERANCE = 1 / 2
# Time in state is held to ACCURACY of itself, down to this share of the time asked for.
_LEAST_SHARE_OF_TIME = 0.01
_TINY = 1e-300  # stands for a unit of zero, as no time has passed at the start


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
    places, coarse = np.arange(batch.size), None
    for level in count():
        if meshes.is_exact(level) or meshes.is_too_fine(level):
            yield Settled(places, level if meshes.is_exact(level) else None, None)
            return
        fine = evaluate(level, batch)
        if coarse is not None:
            with np.errstate(all="ignore"):
                settled = _agree(meshes, level - 1, system, spans, coarse, fine)
                if meshes.pooling is not None and meshes.pools(level - 1) and settled.any():
                    at_checkpoints = fine[:, -len(meshes.pooling.checkpoints) :]
                    hidden = meshes.hidden_errors(level - 1)
                    settled &= hidden.are_small(batch.features, at_checkpoints)
            # No mesh can mend a risk score that has overflowed.
            settled |= ~np.isfinite(batch.features).all(axis=0)
            if settled.any():
                yield Settled(places[settled], level - 1, fine[settled])
            if settled.all():
                return
            rest = np.flatnonzero(~settled)
            places, batch, fine = places[rest], batch.take(rest), fine[rest]
        coarse = fine


def _agree(
    meshes: Meshes, level: int, system: System, spans: NDArray, coarse: NDArray, fine: NDArray
) -> NDArray:
    """(n,): whether every state changes little enough from this level to the next."""
    if meshes.pooling is not None and meshes.pools(level):
        accuracy, unit = meshes.pooling.tolerance * SHARE_OF_TOLERANCE, units(system, spans)
    else:
        accuracy, unit = ACCURACY, units(system, spans, share_of_time=_LEAST_SHARE_OF_TIME)
    # NaN fails this test, and so does infinity, as the ratio is then NaN.
    change = np.abs(fine - coarse) / np.maximum(np.abs(fine), unit + _TINY)
    return change.reshape(len(change), -1).max(axis=1) <= accuracy


def units(system: System, spans: NDArray, *, share_of_time: float = 1.0) -> NDArray:
    """(stops, rows, states): the scale of each, which is 1 unless it is a time or is weighted."""
    unit = np.ones((len(spans), 1, len(system.holds)))
    if any(channel.baseline is None for channel in system.channels):
        if system.discount > 1e-100:
            spans = -np.expm1(-system.discount * spans) / system.discount
        # Backwards in time, it is the ordinary states that gather the time to come.
        in_time = system.holds if system.is_transposed else ~system.holds
        unit[:, :, in_time] = share_of_time * spans[:, None, None]
    return unit * np.abs(system.initial).max(axis=1)[:, None]
