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
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiling import bare_kernel, inlined

_BLOCK_BITS = 5  # Blocks of 32 times keep the table no larger than the times themselves.


def sum_within(first: NDArray, past: NDArray, by_time: NDArray) -> NDArray:
    """For each row, the sum of ``by_time`` (times, ...) over its span: (rows, ...)."""
    rows = len(first)
    return sum_within_by_owner(first, past, by_time, np.ones(rows), np.arange(rows), rows)


def sum_within_by_owner(
    first: NDArray, past: NDArray, by_time: NDArray, weight: NDArray, owner: NDArray, owners: int
) -> NDArray:
    """The weighted total of ``sum_within`` over the rows of each owner, such as a cluster."""
    totals = np.zeros((owners, prod(by_time.shape[1:])))
    add_within_by_owner(first, past, _columns(by_time), weight, owner, totals)
    return totals.reshape(owners, *by_time.shape[1:])


def add_within_by_owner(
    first: NDArray,
    past: NDArray,
    by_time: NDArray,
    weight: NDArray,
    owner: NDArray,
    totals: NDArray,
) -> None:
    """Add what ``sum_within_by_owner`` gives to ``totals`` (owners, columns)."""
    values = _columns(by_time)
    first, past, owner = (np.ascontiguousarray(x, dtype=np.int64) for x in (first, past, owner))
    weight = np.ascontiguousarray(weight, dtype=float)
    blocks = _blocks(first, *values.shape)
    blocks.to_end[:] = values[: len(blocks.to_end)]
    _gather(first, past, values, weight, owner, totals, values.copy(), blocks)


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
    value = np.empty((1, sums.shape[1]))
    _scatter(first, past, left, right, int(ones), sums, value, _blocks(first, *sums.shape))
    return sums.reshape(times, *shape)


def _columns(values: NDArray) -> NDArray:
    width = prod(values.shape[1:])
    return np.ascontiguousarray(values, dtype=float).reshape(len(values), width)


class _TimeBlocks(NamedTuple):
    """How the times are cut up, with room for the partial sums."""

    bits: int  # a block has 2**bits times
    blocks: int
    levels: int
    highest_bit: NDArray  # of each number that two blocks can differ by
    to_end: NDArray  # (times, width) the sums to the end of a block
    table: NDArray  # (levels * blocks, width) the sums of whole blocks


def _blocks(first: NDArray, times: int, width: int) -> _TimeBlocks:
    # When every span begins with the first time, one block holds them all.
    bits = _BLOCK_BITS if first.any() else max(times.bit_length(), 1)
    blocks = ((times - 1) >> bits) + 1
    levels = max((blocks - 1).bit_length(), 1)
    to_end = np.zeros((times if blocks > 1 else 0, width))
    table = np.zeros((levels * blocks, width))
    return _TimeBlocks(bits, blocks, levels, _highest_bits(levels), to_end, table)


@cache
def _highest_bits(levels: int) -> NDArray:
    return np.maximum(np.frexp(np.arange(2**levels))[1] - 1, 0).astype(np.int64)


@inlined
def _add(target: NDArray, i: int, source: NDArray, j: int, scale: float = 1.0) -> None:
    """``target[i] += scale * source[j]``. Unsigned indices spare a test for negative ones."""
    to, of = np.uint64(i), np.uint64(j)
    for c in range(np.uint64(target.shape[1])):
        target[to, c] += scale * source[of, c]


@inlined
def _is_short(low: int, high: int, bits: int) -> bool:
    """Whether a span lies within one block, and after its start."""
    return low >> bits == high >> bits and low & ((1 << bits) - 1) > 0


@bare_kernel
def _gather(
    first: NDArray,
    past: NDArray,
    values: NDArray,
    weight: NDArray,
    owner: NDArray,
    totals: NDArray,
    from_start: NDArray,
    layout: _TimeBlocks,
) -> None:
    """``from_start`` and ``to_end`` begin as copies of the values."""
    bits, blocks, levels, highest_bit, to_end, table = layout
    times, inside = len(values), (1 << bits) - 1
    for t in range(1, times):
        if t & inside:
            _add(from_start, t, from_start, t - 1)
    for t in range(len(to_end) - 1, 0, -1):
        if t & inside:
            _add(to_end, t - 1, to_end, t)

    # At each level in turn, a block holds the sum from itself to the middle of its run of blocks.
    for level in range(levels):
        half, base = 1 << level, level * blocks
        for block in range(blocks):
            _add(table, base + block, from_start, min(block << bits | inside, times - 1))
        for middle in range(base + half, base + blocks, 2 * half):
            for cell in range(middle - 2, middle - half - 1, -1):
                _add(table, cell, table, cell + 1)
            for cell in range(middle + 1, min(middle + half, base + blocks)):
                _add(table, cell, table, cell - 1)

    for row in range(len(first)):
        low, high, scale, to = first[row], past[row] - 1, weight[row], owner[row]
        if low > high:
            continue
        if _is_short(low, high, bits):
            for t in range(low, high + 1):
                _add(totals, to, values, t, scale)
            continue
        _add(totals, to, from_start, high, scale)
        early, late = (low >> bits) + 1, (high >> bits) - 1
        if early <= late + 1:
            _add(totals, to, to_end, low, scale)
        if early <= late:
            base = highest_bit[early ^ late] * blocks
            _add(totals, to, table, base + early, scale)
            if early < late:
                _add(totals, to, table, base + late, scale)


@inlined
def _outer_product(left: NDArray, right: NDArray, ones: int, row: int, out: NDArray) -> None:
    at, of = np.uint64(0), np.uint64(row)
    for a in range(np.uint64(left.shape[1])):
        factor = left[of, a]
        if ones:
            out[0, at] = factor
            at += np.uint64(1)
        for b in range(np.uint64(right.shape[1])):
            out[0, at + b] = factor * right[of, b]
        at += np.uint64(right.shape[1])


@bare_kernel
def _scatter(
    first: NDArray,
    past: NDArray,
    left: NDArray,
    right: NDArray,
    ones: int,
    sums: NDArray,
    value: NDArray,
    layout: _TimeBlocks,
) -> None:
    """The transpose of ``_gather``: rows go into the partial sums, which then go to their times.

    Until the end ``sums`` holds the partial sums that run from the start of a block.
    """
    bits, blocks, levels, highest_bit, to_end, table = layout
    times, inside = len(sums), (1 << bits) - 1
    for row in range(len(first)):
        low, high = first[row], past[row] - 1
        if low > high or _is_short(low, high, bits):
            continue
        _outer_product(left, right, ones, row, value)
        _add(sums, high, value, 0)
        early, late = (low >> bits) + 1, (high >> bits) - 1
        if early <= late + 1:
            _add(to_end, low, value, 0)
        if early <= late:
            base = highest_bit[early ^ late] * blocks
            _add(table, base + early, value, 0)
            if early < late:
                _add(table, base + late, value, 0)

    for level in range(levels):
        half, base = 1 << level, level * blocks
        for middle in range(base + half, base + blocks, 2 * half):
            for cell in range(middle - half + 1, middle):
                _add(table, cell, table, cell - 1)
            for cell in range(min(middle + half, base + blocks) - 2, middle - 1, -1):
                _add(table, cell, table, cell + 1)
        for block in range(blocks):
            _add(sums, min(block << bits | inside, times - 1), table, base + block)
    for t in range(times - 1, 0, -1):
        if t & inside:
            _add(sums, t - 1, sums, t)
    for t in range(len(to_end)):
        if t & inside:
            _add(to_end, t, to_end, t - 1)
        _add(sums, t, to_end, t)

    for row in range(len(first)):
        low, high = first[row], past[row] - 1
        if low <= high and _is_short(low, high, bits):
            _outer_product(left, right, ones, row, value)
            for t in range(low, high + 1):
                _add(sums, t, value, 0)
