"""Masses on the points of a lattice, and sparse matrices of them, multiplied by convolution.

A step function is held as the masses by which it changes. Most points of a fine lattice have none,
so convolving them pair by pair often beats the FFT. A matrix maps (row, column) to masses. An entry
that is absent is zero, so states that cannot reach one another cost nothing and stay exactly zero.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling import kernel

# The FFT's error in a convolution of a and b stays below this, times |a| |b|.
_NOISE = 4 * np.finfo(float).eps
# Past this |a| |b|, that error would show beside a probability.
_LARGE = 1e2
_PAIRS_PER_POINT = 16  # with more pairs of masses than this for each point, the FFT is quicker
_SHORT = 512  # so many terms of a geometric series are quicker one by one than by the FFT


class Masses(NamedTuple):
    points: NDArray  # (m,) rising, and the same for every profile
    values: NDArray  # (m, profiles)

    @classmethod
    def gathered(cls, points: NDArray, values: NDArray, length: int) -> "Masses":
        """From points in any order. Those that repeat are summed, and those past the end go."""
        inside = points < length
        distinct, rows = np.unique(points[inside], return_inverse=True)
        return cls(distinct, _sum_rows(rows, values[inside], len(distinct)))

    @classmethod
    def constant(cls, value: float, profiles: int) -> "Masses":
        """The step function that has this value from point 0 on."""
        return cls(np.zeros(1, dtype=int), np.full((1, profiles), float(value)))

    def scaled(self, factor: float) -> "Masses":
        return self if factor == 1 else Masses(self.points, factor * self.values)

    def plus(self, other: "Masses") -> "Masses":
        if np.array_equal(self.points, other.points):
            return Masses(self.points, self.values + other.values)
        return Masses(*_merge(*self, *other))

    def dense(self, length: int) -> NDArray:
        """(length, profiles)."""
        values = np.zeros((length, self.values.shape[1]))
        values[self.points] = self.values
        return values

    def at_zero(self) -> NDArray:
        """(profiles,)."""
        return self.values[: np.searchsorted(self.points, 1)].sum(axis=0)


Matrix = dict[tuple[int, int], Masses]


def transposed(matrix: Matrix) -> Matrix:
    return {(j, i): masses for (i, j), masses in matrix.items()}


def add(total: Matrix, other: Matrix) -> None:
    """Add to ``total``, leaving its arrays as they are."""
    for key, masses in other.items():
        total[key] = total[key].plus(masses) if key in total else masses


@kernel
def _sum_rows(rows: NDArray, values: NDArray, count: int) -> NDArray:
    total = np.zeros((count, values.shape[1]))
    for i in range(len(rows)):
        for n in range(values.shape[1]):
            total[rows[i], n] += values[i, n]
    return total


@kernel
def _number(occupied: NDArray) -> tuple[NDArray, NDArray]:
    """The points that a mask marks, and each point's place among them."""
    return np.flatnonzero(occupied), np.cumsum(occupied) - 1


@kernel
def _merge(a_points: NDArray, a: NDArray, b_points: NDArray, b: NDArray) -> tuple[NDArray, NDArray]:
    points = np.concatenate((a_points, b_points))
    occupied = np.zeros(points.max() + 1, dtype=np.bool_)
    occupied[points] = True
    points, place = _number(occupied)
    total = _sum_rows(place[a_points], a, len(points))
    for j in range(len(b_points)):
        for n in range(b.shape[1]):
            total[place[b_points[j]], n] += b[j, n]
    return points, total


@kernel
def _convolve_pairs(
    a_points: NDArray, a: NDArray, b_points: NDArray, b: NDArray, length: int
) -> tuple[NDArray, NDArray]:
    reach = np.searchsorted(b_points, length - a_points)  # how many of b land on the lattice
    occupied = np.zeros(length, dtype=np.bool_)
    for i in range(len(a_points)):
        for j in range(reach[i]):
            occupied[a_points[i] + b_points[j]] = True
    points, place = _number(occupied)
    product = np.zeros((len(points), a.shape[1]))
    for i in range(len(a_points)):
        for j in range(reach[i]):
            row = place[a_points[i] + b_points[j]]
            for n in range(a.shape[1]):
                product[row, n] += a[i, n] * b[j, n]
    return points, product


@kernel
def _begin_geometric(loop: NDArray) -> NDArray:
    """1 + loop + loop * loop + ..., term by term, for an array (profiles, length)."""
    total = np.zeros(loop.shape)
    for n in range(len(loop)):
        total[n, 0] = 1.0
        for t in range(loop.shape[1]):
            total[n, t] /= 1 - loop[n, 0]
            term, later, masses = total[n, t], total[n, t + 1 :], loop[n, 1:]
            for u in range(len(later)):
                later[u] += term * masses[u]
    return total


@dataclass(frozen=True)
class Algebra:
    """Arithmetic on the first ``length`` points of a lattice, in T log T time or better."""

    length: int
    # (profiles,) Some masses are negative, so that their sums can grow without bound.
    signed: NDArray

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        """The matrix product, with convolution for the product of two entries."""
        right_rows = defaultdict(list)
        for (k, j), b in right.items():
            right_rows[k].append((j, b))
        product: Matrix = {}
        crowded = defaultdict(list)
        for (i, k), a in left.items():
            for j, b in right_rows[k]:
                if len(a.points) * len(b.points) <= _PAIRS_PER_POINT * self.length:
                    add(product, {(i, j): Masses(*_convolve_pairs(*a, *b, self.length))})
                else:
                    crowded[i, j].append((a, b))
        spectra: dict[int, NDArray] = {}
        for key, pairs in crowded.items():
            add(product, {key: self._sum_by_fft(pairs, spectra)})
        return product

    def _sum_by_fft(
        self, pairs: list[tuple[Masses, Masses]], spectra: dict[int, NDArray]
    ) -> Masses:
        """The sum of the pairs' convolutions. ``spectra`` keeps the transforms made so far."""
        from scipy.fft import irfft, next_fast_len, rfft

        length, size = self.length, next_fast_len(2 * self.length - 1, real=True)

        def spectrum(masses: Masses) -> NDArray:
            if id(masses) not in spectra:
                spectra[id(masses)] = rfft(masses.dense(size), axis=0)
            return spectra[id(masses)]

        def norm(masses: Masses) -> NDArray:
            return np.sqrt(np.einsum("mn,mn->n", masses.values, masses.values))

        values = irfft(sum(spectrum(a) * spectrum(b) for a, b in pairs), size, axis=0)[:length]
        bound = sum(norm(a) * norm(b) for a, b in pairs)
        values[np.abs(values) <= _NOISE * bound] = 0.0
        # The FFT would spread the rounding of huge late terms over the early ones.
        for n in np.flatnonzero(self.signed & ~np.less(bound, _LARGE)):
            values[:, n] = sum(
                np.convolve(a.dense(length)[:, n], b.dense(length)[:, n])[:length] for a, b in pairs
            )
        return Masses(np.arange(length), values)

    def _convolve_dense(self, a: NDArray, b: NDArray) -> NDArray:
        """The first ``len(a)`` terms."""
        pair = Masses(np.arange(len(a)), a), Masses(np.arange(len(b)), b)
        return Algebra(len(a), self.signed)._sum_by_fft([pair], {}).values

    def _geometric(self, masses: Masses) -> Masses:
        """1 + loop + loop * loop + ..., by doubling the number of terms that are known."""
        loop, known = masses.dense(self.length), self.length
        total = np.zeros_like(loop)
        while known > _SHORT:
            known = (known + 1) // 2
        total[:known] = _begin_geometric(np.ascontiguousarray(loop[:known].T)).T
        while known < self.length:
            past = min(2 * known, self.length)
            crossing = self._convolve_dense(loop[:past], total[:known])[known:]
            total[known:past] = self._convolve_dense(crossing, total[: past - known])
            known = past
        return Masses(np.arange(self.length), total)

    def solve(self, steps: Matrix, forcing: Matrix) -> Matrix:
        """X = forcing + steps * X, by eliminating one state after another.

        Every loop is summed in full.
        """
        # The forcing is kept as further columns of the steps, numbered -1, -2, ...
        rows: dict[int, Matrix] = defaultdict(dict)
        for (i, j), masses in steps.items():
            rows[i][i, j] = masses
        for (i, j), masses in forcing.items():
            rows[i][i, -1 - j] = masses
        order, waiting = [], set(rows)
        while waiting:
            # Without loops, this order creates no new entries among the steps.
            state = min(waiting, key=lambda i: (sum(j in waiting for _, j in rows[i]), i))
            waiting.remove(state)
            order.append(state)
            if (loop := rows[state].pop((state, state), None)) is not None:
                rows[state] = self.multiply({(state, state): self._geometric(loop)}, rows[state])
            into = {(i, state): rows[i].pop((i, state)) for i in waiting if (i, state) in rows[i]}
            for (i, j), masses in self.multiply(into, rows[state]).items():
                add(rows[i], {(i, j): masses})
        solution: Matrix = {}
        for state in reversed(order):
            onward = {(i, j): masses for (i, j), masses in rows[state].items() if j >= 0}
            forced = {(i, -1 - j): masses for (i, j), masses in rows[state].items() if j < 0}
            solved = self.multiply(onward, solution)
            add(solved, forced)
            solution |= solved
        return solution
