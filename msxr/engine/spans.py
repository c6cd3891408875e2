"""Sums between rows and times that never subtract.

Row i spans the times ``first[i]:past[i]``. A difference of two running sums would be the quickest
way to sum over a span, but it loses every digit when something far larger lies outside the span.
So the times are cut into blocks, and a span is put together from at most four partial sums that
lie wholly inside it:

    ... | . . a a | b b b b | b b b b | c c c c | d d d . | ...

``a`` runs to the end of its block and ``d`` from the start of its own. The whole blocks between
them are cut at the multiple of the highest power of two that they straddle, into ``b`` and ``c``
(a disjoint sparse table). A span inside one block is summed term by term.
"""

from functools import cache
from math import prod

import numpy as np
from numpy.typing import NDArray

from .compiling import kernel

_BLOCK_BITS = 5  # Blocks of 32 times keep the table no larger than the times themselves.


def sum_within(first: NDArray, past: NDArray, by_time: NDArray) -> NDArray:
    """For each row, the sum of ``by_time`` (times, ...) over its span: (rows, ...)."""
    rows = len(first)
    return sum_within_by_owner(first, past, by_time, np.ones(rows), np.arange(rows), rows)


def sum_within_by_owner(
    first: NDArray, past: NDArray, by_time: NDArray, weight: NDArray, owner: NDArray, owners: int
) -> NDArray:
    """The weighted total of ``sum_within`` over the rows of each owner, such as a cluster."""
    values = _columns(by_time)
    totals = np.zeros((owners, values.shape[1]))
    first, past, owner = (np.ascontiguousarray(x, dtype=np.int64) for x in (first, past, owner))
    weight = np.ascontiguousarray(weight, dtype=float)
    _gather(first, past, values, weight, owner, totals, *_layout(first, len(values)))
    return totals.reshape(owners, *by_time.shape[1:])


def sum_covering(first: NDArray, past: NDArray, by_row: NDArray, times: int) -> NDArray:
    """For each time, the sum of ``by_row`` (rows, ...) over the rows that span it: (times, ...)."""
    sums = products_covering(first, past, np.ones((len(first), 1)), _columns(by_row), times)
    return sums.reshape(times, *by_row.shape[1:])


def products_covering(
    first: NDArray, past: NDArray, left: NDArray, right: NDArray, times: int, *, ones: bool = False
) -> NDArray:
    """As ``sum_covering`` for the outer products of (rows, a) and (rows, b): (times, a, b).

    With ``ones``, a column of ones is put before ``right``.
    """
    first, past = (np.ascontiguousarray(x, dtype=np.int64) for x in (first, past))
    left, right = _columns(left), _columns(right)
    shape = left.shape[1], right.shape[1] + ones
    sums = np.zeros((times, prod(shape)))
    _scatter(first, past, left, right, int(ones), sums, *_layout(first, times))
    return sums.reshape(times, *shape)


def _columns(values: NDArray) -> NDArray:
    width = prod(values.shape[1:])
    return np.ascontiguousarray(values, dtype=float).reshape(len(values), width)


def _layout(first: NDArray, times: int) -> tuple[int, int, NDArray]:
    """The bits of a block's length, the levels of the table, and each number's highest bit."""
    # When every span begins with the first time, one block holds them all.
    bits = _BLOCK_BITS if first.any() else max(times.bit_length(), 1)
    levels = max((max(times - 1, 0) >> bits).bit_length(), 1)
    return bits, levels, _highest_bits(levels)


@cache
def _highest_bits(levels: int) -> NDArray:
    return np.maximum(np.frexp(np.arange(2**levels))[1] - 1, 0).astype(np.int64)


@kernel
def _gather(
    first: NDArray,
    past: NDArray,
    values: NDArray,
    weight: NDArray,
    owner: NDArray,
    totals: NDArray,
    bits: int,
    levels: int,
    highest_bit: NDArray,
) -> None:
    times, width = values.shape
    inside, blocks = (1 << bits) - 1, ((times - 1) >> bits) + 1
    from_start, to_end = values.copy(), values[: times if blocks > 1 else 0].copy()
    for t in range(1, times):
        if t & inside:
            for c in range(width):
                from_start[t, c] += from_start[t - 1, c]
    for t in range(len(to_end) - 1, 0, -1):
        if t & inside:
            for c in range(width):
                to_end[t - 1, c] += to_end[t, c]

    # At each level, a block holds the sum from itself to the middle of its stretch of blocks.
    table = np.zeros((levels, blocks, width))
    for level in range(levels):
        half = 1 << level
        for block in range(blocks):
            for c in range(width):
                table[level, block, c] = from_start[min(block << bits | inside, times - 1), c]
        for middle in range(half, blocks, 2 * half):
            for block in range(middle - 2, middle - half - 1, -1):
                for c in range(width):
                    table[level, block, c] += table[level, block + 1, c]
            for block in range(middle + 1, min(middle + half, blocks)):
                for c in range(width):
                    table[level, block, c] += table[level, block - 1, c]

    for row in range(len(first)):
        low, high, scale, to = first[row], past[row] - 1, weight[row], owner[row]
        if low > high:
            continue
        if low >> bits == high >> bits and low & inside:
            for t in range(low, high + 1):
                for c in range(width):
                    totals[to, c] += scale * values[t, c]
            continue
        for c in range(width):
            totals[to, c] += scale * from_start[high, c]
        if low >> bits == high >> bits:
            continue
        for c in range(width):
            totals[to, c] += scale * to_end[low, c]
        early, late = (low >> bits) + 1, (high >> bits) - 1
        if early <= late:
            level = highest_bit[early ^ late]
            for c in range(width):
                totals[to, c] += scale * table[level, early, c]
            if early < late:
                for c in range(width):
                    totals[to, c] += scale * table[level, late, c]


@kernel
def _scatter(
    first: NDArray,
    past: NDArray,
    left: NDArray,
    right: NDArray,
    ones: int,
    sums: NDArray,
    bits: int,
    levels: int,
    highest_bit: NDArray,
) -> None:
    """The transpose of ``_gather``: rows go into the partial sums, which then go to their times."""
    times, width = sums.shape
    inside, blocks = (1 << bits) - 1, ((times - 1) >> bits) + 1
    from_start, to_end = np.zeros((times, width)), np.zeros((times if blocks > 1 else 0, width))
    table, value = np.zeros((levels, blocks, width)), np.empty(width)
    for row in range(len(first)):
        low, high = first[row], past[row] - 1
        if low > high:
            continue
        for a in range(left.shape[1]):
            at = a * (ones + right.shape[1])
            if ones:
                value[at] = left[row, a]
            for b in range(right.shape[1]):
                value[at + ones + b] = left[row, a] * right[row, b]
        if low >> bits == high >> bits and low & inside:
            for t in range(low, high + 1):
                for c in range(width):
                    sums[t, c] += value[c]
            continue
        for c in range(width):
            from_start[high, c] += value[c]
        if low >> bits == high >> bits:
            continue
        for c in range(width):
            to_end[low, c] += value[c]
        early, late = (low >> bits) + 1, (high >> bits) - 1
        if early <= late:
            level = highest_bit[early ^ late]
            for c in range(width):
                table[level, early, c] += value[c]
            if early < late:
                for c in range(width):
                    table[level, late, c] += value[c]

    for level in range(levels):
        half = 1 << level
        for middle in range(half, blocks, 2 * half):
            for block in range(middle - half + 1, middle):
                for c in range(width):
                    table[level, block, c] += table[level, block - 1, c]
            for block in range(min(middle + half, blocks) - 2, middle - 1, -1):
                for c in range(width):
                    table[level, block, c] += table[level, block + 1, c]
        for block in range(blocks):
            for c in range(width):
                from_start[min(block << bits | inside, times - 1), c] += table[level, block, c]

    for t in range(times - 1, -1, -1):
        for c in range(width):
            sums[t, c] += from_start[t, c]
        if t & inside:
            for c in range(width):
                from_start[t - 1, c] += from_start[t, c]
    for t in range(len(to_end)):
        if t & inside:
            for c in range(width):
                to_end[t, c] += to_end[t - 1, c]
        for c in range(width):
            sums[t, c] += to_end[t, c]
