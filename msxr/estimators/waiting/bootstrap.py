"""Resample subjects and refit both the censoring and the waiting time, through dask."""

import sys
from contextlib import suppress
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from ..._limits import WORK_BYTES
from ..._messages import check_limit, warn
from ...results.blockwise import cluster_client
from .regressions import Problem
from .weights import NonPositiveWeights, solve

_TASKS = 50


def counts_of(subjects: int, entropy: Any, draw: int) -> NDArray:
    """How often a draw takes each subject. It has its own stream, whoever computes it."""
    random = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(draw,)))
    return np.bincount(random.integers(subjects, size=subjects), minlength=subjects).astype(float)


def bootstrap(problem: Problem, draws: int, seed: int | None, *, progress: bool) -> NDArray:
    """The increments (draws, times, columns) of the draws whose weights are all positive."""
    from dask import delayed

    shape = len(problem.exits.risk.times), problem.exits.matrix.shape[1]
    if not draws:
        return np.empty((0, *shape))
    check_limit("Bytes of the draws", 8.0 * draws * np.prod(shape), WORK_BYTES, "Use fewer draws.")
    entropy = np.random.SeedSequence(seed).entropy
    shared = delayed(problem, name=f"waiting-time-{uuid4().hex}", traverse=False)
    batches = np.array_split(np.arange(draws), min(draws, _TASKS))
    tasks = [delayed(_refit)(shared, entropy, batch) for batch in batches]
    kept = [draw for batch in _compute(tasks, progress) for draw in batch]
    if len(kept) < draws:
        text = (
            f"{draws - len(kept)} of {draws} bootstrap draws have a censoring weight that is not "
            "positive{}. Simplify censoring=, or truncate the weights with max_weight=."
        )
        if len(kept) < max(2, draws / 2):
            raise ValueError(text.format(""))
        warn(text.format(", and are left out of the standard errors"))
    return np.stack(kept)


def _refit(problem: Problem, entropy: Any, draws: NDArray) -> list[NDArray]:
    kept = []
    for draw in draws:
        counts = counts_of(problem.subjects, entropy, int(draw))
        with suppress(NonPositiveWeights):  # counted and reported by the caller
            kept.append(solve(problem, counts, report=False).increments)
    return kept


def _compute(tasks: list[Any], progress: bool) -> Any:
    import dask
    from dask.diagnostics import ProgressBar

    if not progress:
        return dask.compute(*tasks)
    if (client := cluster_client()) is None:
        with ProgressBar(out=sys.stderr):
            return dask.compute(*tasks)
    futures = client.compute(tasks)
    sys.modules["distributed"].progress(futures, notebook=False)
    return client.gather(futures)
