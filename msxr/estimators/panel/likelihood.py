"""The likelihood of a panel as a function of the model's parameters.

The log intensities are linear in the parameters. The kernel differentiates in the log intensities,
so one sparse matrix leads there and back.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..._progress import Advance
from ..parametric.model import TransitionCurve
from .intervals import Cuts, VisitIntervals, cut, segments_of
from .kernel import Moves, Segments, run_likelihoods
from .pieces import all_breaks, rate_places

# The intervals of a batch, times the transitions. Ctrl-C is heard between batches.
_BATCH_CELLS = 2**16


class TransitionTerms(NamedTuple):
    """What one transition's intensity is made of. Its curve's family is piecewise."""

    curve: TransitionCurve
    intervals: NDArray  # the sorted positions of those in which it may be at risk
    matrix: NDArray  # their centred covariates


class Point(NamedTuple):
    """The log-likelihood and its gradient at some values."""

    values: NDArray
    log_likelihood: float
    score: NDArray
    score_products: NDArray | None  # the sum over runs of each one's score times its transpose


class _RunBatch(NamedTuple):
    segments: Segments
    design: csr_array  # a row for each segment and transition, and a column for each parameter
    is_active: NDArray  # by row. The other intensities are zero, or cannot matter.


class PanelLikelihood:
    """The chance of each subject's later visits, given the first."""

    def __init__(
        self,
        intervals: VisitIntervals,
        moves: Moves,
        terms: Sequence[TransitionTerms | None],
        size: int,
        advance: Advance,
    ) -> None:
        """A transition without terms has no intensity. ``size`` counts the parameters."""
        self.moves, self.size, self._advance = moves, size, advance
        breaks = all_breaks([term.curve for term in terms if term])
        run_starts = np.flatnonzero(intervals.starts_run)
        batch_number = run_starts // max(_BATCH_CELLS // len(terms), 1)
        edges = [*run_starts[np.diff(batch_number, prepend=-1) > 0], len(intervals.start)]
        self._batches = []
        for first, last in pairwise(edges):
            part = intervals.take(slice(first, last))
            cuts = cut(part.start, part.stop, breaks)
            design = _design(terms, cuts._replace(interval=cuts.interval + first), size)
            self._batches.append(
                _RunBatch(segments_of(part, cuts), design, np.diff(design.indptr) > 0)
            )

    def at(self, values: NDArray, *, products: bool = False) -> Point:
        log_likelihood, score = 0.0, np.zeros(self.size)
        score_products = np.zeros((self.size, self.size)) if products else None
        for segments, design, is_active in self._batches:
            with np.errstate(over="ignore"):
                rates = np.where(is_active, np.exp(design @ values), 0.0)
            rates = rates.reshape(len(segments.length), -1)
            by_run, slopes = run_likelihoods(self.moves, segments, rates)
            log_likelihood += by_run.sum()
            score += slopes.ravel() @ design
            if score_products is not None:
                scores = _scores_by_run(design, slopes, segments.bounds)
                score_products += scores.T @ scores
            self._advance(1)
        if not np.isfinite(score).all():
            log_likelihood = -np.inf
        return Point(values, float(log_likelihood), score, score_products)

    def mean_squares(self) -> NDArray:
        """G, such that d'Gd is the squared change that d makes to a segment's log intensities."""
        total = np.zeros((self.size, self.size))
        for batch in self._batches:
            total += (batch.design.T @ batch.design).toarray()
        return total / sum(len(batch.segments.length) for batch in self._batches)

    def largest_change(self, step: NDArray) -> float:
        """The most that a step changes any log intensity."""
        return max(float(np.abs(batch.design @ step).max()) for batch in self._batches)

    def largest_changes(self, step: NDArray) -> NDArray:
        """By transition, the most that a step changes any of its log intensities."""
        transitions = len(self.moves.destination)
        changes = (np.abs(batch.design @ step) for batch in self._batches)
        return np.max([change.reshape(-1, transitions).max(axis=0) for change in changes], axis=0)


def _design(terms: Sequence[TransitionTerms | None], cuts: Cuts, size: int) -> csr_array:
    rows, columns, entries = [], [], []
    for k, term in enumerate(terms):
        if term is None:
            continue
        position = np.searchsorted(term.intervals, cuts.interval).clip(max=len(term.intervals) - 1)
        rate = rate_places(term.curve, cuts.stop)
        active = np.flatnonzero((term.intervals[position] == cuts.interval) & (rate >= 0))
        coefficients = np.tile(term.curve.columns, (len(active), 1))
        covariates = term.matrix[position[active]]
        rows.append(np.repeat(active * len(terms) + k, 1 + len(term.curve.columns)))
        columns.append(np.column_stack([rate[active], coefficients]).ravel())
        entries.append(np.column_stack([np.ones(len(active)), covariates]).ravel())
    places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    shape = len(cuts.interval) * len(terms), size
    return csr_array((np.concatenate(entries), places), shape=shape)


def _scores_by_run(design: csr_array, slopes: NDArray, bounds: NDArray) -> NDArray:
    """(runs, parameters). A run's rows of the design become one row, whose repeats are summed."""
    entries = design.data * np.repeat(slopes.ravel(), np.diff(design.indptr))
    starts = design.indptr[bounds * slopes.shape[1]]
    shape = len(bounds) - 1, design.shape[1]
    return csr_array((entries, design.indices, starts), shape=shape).toarray()
