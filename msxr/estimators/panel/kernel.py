"""The compiled likelihood of panel data, with its exact derivative in every log intensity.

Over a segment of length t with the constant generator Q, a row vector of probabilities p becomes
p exp(Qt). With c the greatest rate of leaving a state, B = (Q + cI) t has no negative entry, and

    p exp(Qt) = exp(-ct) (p + p B + p B^2 / 2 + ...).

This is uniformisation. No eigenvalue is used, so repeated ones do no harm, and no term is
subtracted, so the smallest probabilities keep their relative accuracy. The derivative is that of
the same sum, found by running through its terms backwards. Where ct is large, the sum gives the
matrix for a small part of the segment, which is then squared.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.compiling import bare_kernel, inlined, subroutine

INSIDE = -1
_LONGEST_SUM = 24.0  # the greatest ct for which summing is quicker than squaring
_MOST_TERMS = 170  # The next factorial overflows. That ct needs about 80, and one for each state.
_MOST_SQUARINGS = 60
_NEGLIGIBLE = 1e-12  # as a share of the probability of the furthest state; others do better
_INVERSE_FACTORIALS = np.array([1 / math.factorial(n) for n in range(_MOST_TERMS)])
_ONE = np.uint64(1)  # Adding a signed one would turn an unsigned index into a float.


class Moves(NamedTuple):
    """The graph. The entries of B are those of the transitions, and then its diagonal."""

    # Where each entry lies. Unsigned indices spare the compiled code a test for negative ones.
    row: NDArray
    # Nobody passes unseen through an exact state, so the way into one that can be left again has
    # the column of a further state, for which no label stands.
    column: NDArray
    destination: NDArray  # by transition, the state that it really enters
    # The entries that the sum for a vector needs. It can do without those into a state that
    # nobody is ever seen in but by a dated entry. A matrix that is to be squared needs them all.
    needed: NDArray
    every: NDArray
    members: NDArray  # (labels, states) 1.0 for the states that a label stands for


class Segments(NamedTuple):
    """Stretches of time with constant intensities, in order within each run.

    A run starts in a known state and goes on until the state is known again, so runs are
    independent of each other.
    """

    bounds: NDArray  # (runs + 1,) where each run's segments begin
    initial: NDArray  # (runs,) the state in which it starts
    length: NDArray
    label: NDArray  # what is seen at the end, or INSIDE if that is a break and no visit
    is_entry: NDArray  # whether the end is the dated entry to the state `label`


class _Room(NamedTuple):
    """Room for one run's sums. "By" a quantity means the log-likelihood's derivative in it."""

    before: NDArray  # the probabilities at the start of each segment
    after: NDArray  # and at its end, before anything is seen there
    by_before: NDArray
    by_after: NDArray
    entries: NDArray  # of B
    vectors: NDArray  # p B^n, with a column for each n
    by_vectors: NDArray
    spare: NDArray
    powers: NDArray  # the matrix for a small part of the segment, and its repeated squares
    by_powers: NDArray  # two of them at a time


class _Plan(NamedTuple):
    """How one segment was crossed."""

    terms: int
    squarings: int
    greatest: float  # ct, for the part of the segment that the sum covers


def run_likelihoods(moves: Moves, segments: Segments, rates: NDArray) -> tuple[NDArray, NDArray]:
    """Each run's log-likelihood, and its slopes in the logarithms of ``rates``.

    The rates and the slopes are (segments, transitions). A run that cannot happen gets -inf.
    """
    log_likelihood, slopes = np.empty(len(segments.initial)), np.zeros_like(rates)
    _fill_likelihoods(moves, segments, rates, log_likelihood, slopes, _make_work(moves, segments))
    return log_likelihood, slopes


def filtered_probabilities(moves: Moves, segments: Segments, rates: NDArray) -> NDArray:
    """(segments, states): the probabilities at each one's end, given its run up to there."""
    given = np.empty((len(rates), moves.members.shape[1]))
    _fill_probabilities(moves, segments, rates, given, _make_work(moves, segments))
    return given


def _make_work(moves: Moves, segments: Segments) -> _Room:
    states, longest = moves.members.shape[1], np.diff(segments.bounds).max()
    return _Room(
        before=np.empty((longest + 1, states)),
        after=np.empty((longest, states)),
        by_before=np.empty(states),
        by_after=np.empty(states),
        entries=np.empty(len(moves.row)),
        vectors=np.empty((states, _MOST_TERMS)),
        by_vectors=np.empty((states, _MOST_TERMS)),
        spare=np.empty(states),
        powers=np.empty((_MOST_SQUARINGS + 1, states, states)),
        by_powers=np.empty((2, states, states)),
    )


@bare_kernel
def _fill_likelihoods(
    moves: Moves,
    segments: Segments,
    rates: NDArray,
    log_likelihood: NDArray,
    slopes: NDArray,
    work: _Room,
) -> None:
    before, after, by_before, by_after = work.before, work.after, work.by_before, work.by_after
    for run in range(len(segments.initial)):
        first, count = segments.bounds[run], segments.bounds[run + 1] - segments.bounds[run]
        log_likelihood[run], plan = _forwards(moves, segments, run, rates, work)
        if not math.isfinite(log_likelihood[run]):
            log_likelihood[run] = -np.inf
            continue
        # This is proportional to the chance of the rest of the run from each state.
        by_before[:] = 1.0
        for j in range(count - 1, -1, -1):
            i = first + j
            if j < count - 1:  # The terms of the last segment are still in place.
                plan = _propagate(moves, rates[i], segments.length[i], before[j], after[j], work)
            _observe_backwards(moves, segments, i, rates[i], after[j], slopes[i], work)
            if plan.squarings:
                _square_backwards(moves, plan, before[j], by_after, by_before, slopes[i], work)
            else:
                _series_backwards(
                    moves, moves.needed, plan.terms, by_after, by_before, slopes[i], work
                )


@bare_kernel
def _fill_probabilities(
    moves: Moves, segments: Segments, rates: NDArray, given: NDArray, work: _Room
) -> None:
    for run in range(len(segments.initial)):
        _forwards(moves, segments, run, rates, work)
        first = segments.bounds[run]
        for j in range(segments.bounds[run + 1] - first):
            for s in range(given.shape[1]):
                given[first + j, s] = work.before[j + 1, s]


@subroutine
def _forwards(
    moves: Moves, segments: Segments, run: int, rates: NDArray, work: _Room
) -> tuple[float, _Plan]:
    """A run's log-likelihood, and how its last segment was crossed."""
    before, after, first = work.before, work.after, segments.bounds[run]
    for s in range(before.shape[1]):
        before[0, s] = s == segments.initial[run]
    total, plan = 0.0, _Plan(0, 0, 0.0)
    for j in range(segments.bounds[run + 1] - first):
        i = first + j
        plan = _propagate(moves, rates[i], segments.length[i], before[j], after[j], work)
        seen = _observe(moves, segments, i, rates[i], after[j], before[j + 1])
        total += np.log(seen) - (0.0 if plan.squarings else plan.greatest)
    return total, plan


@inlined
def _observe(
    moves: Moves, segments: Segments, i: int, rates: NDArray, after: NDArray, given: NDArray
) -> float:
    """The chance (or density) of what ends segment i, and the probabilities ``given`` it."""
    label = segments.label[i]
    for s in range(len(after)):
        given[s] = after[s] if label == INSIDE else after[s] * moves.members[label, s]
    if segments.is_entry[i]:
        given[label] = 0.0
        for k in range(len(rates)):
            if moves.destination[k] == label:
                given[label] += after[moves.row[k]] * rates[k]
    return _normalise(given)


@inlined
def _normalise(vector: NDArray) -> float:
    """Divide by the sum, and return that."""
    total = 0.0
    for s in range(len(vector)):
        total += vector[s]
    for s in range(len(vector)):
        vector[s] /= total
    return total


@inlined
def _observe_backwards(
    moves: Moves,
    segments: Segments,
    i: int,
    rates: NDArray,
    after: NDArray,
    slopes: NDArray,
    work: _Room,
) -> None:
    """From the derivative in the next segment's start, find that in this one's end."""
    label, is_entry, by_after = segments.label[i], segments.is_entry[i], work.by_after
    for s in range(len(after)):
        weight = 1.0 if label == INSIDE else moves.members[label, s]
        by_after[s] = 0.0 if is_entry else work.by_before[s] * weight
    for k in range(len(rates)):
        if is_entry and moves.destination[k] == label:
            by_after[moves.row[k]] = rates[k]
            slopes[k] = after[moves.row[k]] * rates[k]
    likelihood = 0.0
    for s in range(len(after)):
        likelihood += after[s] * by_after[s]
    for s in range(len(after)):
        by_after[s] /= likelihood
    if is_entry:
        for k in range(len(rates)):
            slopes[k] /= likelihood


@inlined
def _propagate(
    moves: Moves, rates: NDArray, length: float, before: NDArray, after: NDArray, work: _Room
) -> _Plan:
    """Carry probabilities over a segment, leaving out the factor exp(-ct) unless squaring."""
    entries, transitions = work.entries, len(rates)
    for s in range(len(before)):
        entries[transitions + s] = 0.0
    for k in range(transitions):
        entries[k] = rates[k] * length
        entries[transitions + np.int64(moves.row[k])] -= entries[k]
    greatest = 0.0
    for s in range(len(before)):
        greatest = max(greatest, -entries[transitions + s])
    for s in range(len(before)):
        entries[transitions + s] += greatest
    if greatest > _LONGEST_SUM:
        return _propagate_by_squaring(moves, greatest, before, after, work)
    count = _count_terms(greatest, len(before))
    _sum_series(moves, moves.needed, count, before, after, work)
    return _Plan(count, 0, greatest)


@inlined
def _count_terms(greatest: float, states: int) -> int:
    """A state that is d transitions away gets nothing from the first d terms, so add those."""
    count, size, total = 0, 1.0, 1.0
    while size > _NEGLIGIBLE * total:
        count += 1
        size *= greatest / count
        total += size
    return min(count + states - 1, _MOST_TERMS)


@subroutine
def _sum_series(
    moves: Moves, used: NDArray, count: int, first: NDArray, total: NDArray, work: _Room
) -> None:
    """The ``total`` of p B^n / n! over n below ``count``, where p is ``first``."""
    entries, vectors = work.entries, work.vectors
    for s in range(len(first)):
        for n in range(count):
            vectors[s, n] = 0.0
        vectors[s, 0] = first[s]
    for n in range(count - 1):
        for place in range(len(used)):
            e = used[place]
            vectors[moves.column[e], n + 1] += vectors[moves.row[e], n] * entries[e]
    for s in range(len(first)):
        terms = 0.0
        for n in range(count):
            terms += vectors[s, n] * _INVERSE_FACTORIALS[n]
        total[s] = terms


@subroutine
def _series_backwards(
    moves: Moves,
    used: NDArray,
    count: int,
    by_total: NDArray,
    by_first: NDArray,
    slopes: NDArray,
    work: _Room,
) -> None:
    """Given the derivative in the total, find that in the first term, and add to ``slopes``."""
    entries, vectors, by_vectors = work.entries, work.vectors, work.by_vectors
    for s in range(len(by_total)):
        for n in range(count):
            by_vectors[s, n] = by_total[s] * _INVERSE_FACTORIALS[n]
    for steps_back in range(count - 1):
        power = np.uint64(count - 2 - steps_back)
        for place in range(len(used)):
            e = used[place]
            by_vectors[moves.row[e], power] += (
                entries[e] * by_vectors[moves.column[e], power + _ONE]
            )
    for s in range(len(by_total)):
        by_first[s] = by_vectors[s, 0]
    # The answer does not depend on c, so c is held fixed. An intensity then adds to one entry of B
    # what it takes from the diagonal of the same row.
    for k in range(len(slopes)):
        row, column, by_entry = moves.row[k], moves.column[k], 0.0
        for n in range(count - 1):
            by_entry += vectors[row, n] * (by_vectors[column, n + 1] - by_vectors[row, n + 1])
        slopes[k] += entries[k] * by_entry


@subroutine
def _propagate_by_squaring(
    moves: Moves, greatest: float, before: NDArray, after: NDArray, work: _Room
) -> _Plan:
    powers, states = work.powers, len(before)
    if greatest > 2.0**_MOST_SQUARINGS:
        after[:] = np.nan
        return _Plan(0, 0, np.nan)
    squarings = math.ceil(math.log2(greatest))
    part = 0.5**squarings
    for e in range(len(work.entries)):
        work.entries[e] *= part
    plan = _Plan(_count_terms(greatest * part, states), squarings, greatest * part)
    for row in range(states):
        _sum_for_row(moves, plan, row, work)
    for m in range(squarings):
        for row in range(states):
            _times_matrix(powers[m, row], powers[m], powers[m + 1, row])
            # Each squaring would otherwise double the rounding error in a row's sum.
            _normalise(powers[m + 1, row])
    _times_matrix(before, powers[squarings], after)
    return plan


@subroutine
def _sum_for_row(moves: Moves, plan: _Plan, row: int, work: _Room) -> None:
    """One row of the matrix that is to be squared."""
    work.spare[:] = 0.0
    work.spare[row] = math.exp(-plan.greatest)
    _sum_series(moves, moves.every, plan.terms, work.spare, work.powers[0, row], work)


@subroutine
def _square_backwards(
    moves: Moves,
    plan: _Plan,
    before: NDArray,
    by_after: NDArray,
    by_before: NDArray,
    slopes: NDArray,
    work: _Room,
) -> None:
    powers, squarings = work.powers, plan.squarings
    states = len(before)
    by_square, by_power = work.by_powers[0], work.by_powers[1]
    for a in range(states):
        by_before[a] = 0.0
        for b in range(states):
            by_before[a] += powers[squarings, a, b] * by_after[b]
            by_square[a, b] = before[a] * by_after[b]
    for m in range(squarings - 1, -1, -1):
        # A row's sum is fixed, so a constant can be taken from its derivative. That too stops
        # rounding errors from doubling.
        for a in range(states):
            mean = 0.0
            for b in range(states):
                mean += by_square[a, b] * powers[m + 1, a, b]
            for b in range(states):
                by_square[a, b] -= mean
        for a in range(states):
            for b in range(states):
                total = 0.0
                for s in range(states):
                    total += by_square[a, s] * powers[m, b, s] + powers[m, s, a] * by_square[s, b]
                by_power[a, b] = total
        by_square, by_power = by_power, by_square
    for row in range(states):
        _sum_for_row(moves, plan, row, work)
        _series_backwards(moves, moves.every, plan.terms, by_square[row], work.spare, slopes, work)


@subroutine
def _times_matrix(vector: NDArray, matrix: NDArray, product: NDArray) -> None:
    for b in range(len(product)):
        product[b] = 0.0
        for a in range(len(vector)):
            product[b] += vector[a] * matrix[a, b]
