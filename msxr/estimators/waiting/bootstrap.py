"""Resample subjects and refit both the censoring and the waiting time, through dask."""

from contextlib import suppress
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from ... import _threads
from ..._messages import warn
from ..._progress import Advance, track
from .regressions import WaitingData
from .weights import NonPositiveWeights, solve

_MOST_TASKS = 200


def counts_of(subjects: int, entropy: Any, draw: int) -> NDArray:
    """How often a draw takes each subject. It has its own stream, whoever computes it."""
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(draw,)))
    return np.bincount(rng.integers(subjects, size=subjects), minlength=subjects).astype(float)


def bootstrap(data: WaitingData, draws: int, seed: int | None, advance: Advance) -> NDArray:
    """The increments (draws, times, columns) of the draws whose weights are all positive.

    ``advance`` is told of the number of draws as they finish.
    """
    from dask import delayed

    if not draws:
        return np.empty((0, len(data.exits.sets.times), data.exits.matrix.shape[1]))
    entropy = np.random.SeedSequence(seed).entropy
    shared = delayed(data, name=f"waiting-time-{uuid4().hex}", traverse=False)
    batches = np.array_split(np.arange(draws), min(draws, _MOST_TASKS))
    tasks = [delayed(_refit)(shared, entropy, batch) for batch in batches]
    refits = _threads.compute(tasks, advance=lambda done: advance(done * draws / len(tasks)))
    kept = [increments for batch in refits for increments in batch]
    if len(kept) < draws:
        lost = f"{draws - len(kept)} of {draws} bootstrap draws"
        fault = f"{lost} have a censoring weight that is not positive"
        remedy = "Simplify censoring=, or truncate the weights with max_weight=."
        if len(kept) < max(2, draws / 2):
            raise ValueError(f"{fault}. {remedy}")
        warn(f"{fault}, and are left out of the standard errors. {remedy}")
    return np.stack(kept)


def _refit(data: WaitingData, entropy: Any, draws: NDArray) -> list[NDArray]:
    kept = []
    # This loop shows nothing. Tracking it lets Ctrl-C end it on a worker thread.
    with track("Refitting", show=False) as advance:
        for draw in draws:
            counts = counts_of(data.subjects, entropy, int(draw))
            with suppress(NonPositiveWeights):  # The caller counts these draws and reports them.
                kept.append(solve(data, counts, advance, summarise=False).increments)
    return kept
