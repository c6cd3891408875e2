"""Sparse matrices of sequences, multiplied by convolution.

A matrix maps (row, column) to an array (profiles, length). An entry that is absent is zero, so
states that cannot reach one another cost nothing and stay exactly zero.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .compiling import kernel

Matrix = dict[tuple[int, int], NDArray]

# The FFT's error in a convolution of a and b stays below this, times |a| |b|.
_NOISE = 4 * np.finfo(float).eps
# Past this |a| |b|, that error would show beside a probability.
_LARGE = 1e3
_SHORT = 512  # so many terms are quicker one by one than by the FFT


def transposed(matrix: Matrix) -> Matrix:
    return {(j, i): series for (i, j), series in matrix.items()}


def add(total: Matrix, other: Matrix) -> None:
    """Add to ``total``, leaving its arrays as they are."""
    for key, series in other.items():
        total[key] = total[key] + series if key in total else series


@kernel
def _sum_products(spectra: NDArray, norms: NDArray, sums: NDArray) -> tuple[NDArray, NDArray]:
    """Each row (k, a, b) of ``sums`` adds the product of a and b to the k-th result."""
    _, count, size = spectra.shape
    total = np.zeros((sums[-1, 0] + 1, count, size), dtype=np.complex128)
    bounds = np.zeros((len(total), count))
    for k, a, b in sums:
        for n in range(count):
            bounds[k, n] += norms[a, n] * norms[b, n]
            own, left, right = total[k, n], spectra[a, n], spectra[b, n]
            for f in range(size):
                own[f] += left[f] * right[f]
    return total, bounds


@kernel
def _without_noise(series: NDArray, noise: NDArray, length: int) -> NDArray:
    clean = np.empty((*noise.shape, length))
    for k, n in np.ndindex(noise.shape):
        for t in range(length):
            clean[k, n, t] = 0.0 if abs(series[k, n, t]) <= noise[k, n] else series[k, n, t]
    return clean


@kernel
def _begin_geometric(loop: NDArray) -> NDArray:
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
    """Arithmetic on the first terms of sequences, in T log T time."""

    # (profiles,) Some masses are negative, so that sequences can grow without bound.
    signed: NDArray

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        """The matrix product, with convolution for the product of two entries."""
        columns, terms = defaultdict(list), defaultdict(list)
        for (k, j), b in right.items():
            columns[k].append((j, b, bool((b == b[:, :1]).all())))
        product: Matrix = {}
        for (i, k), a in left.items():
            total = a.cumsum(axis=1) if any(constant for *_, constant in columns[k]) else None
            for j, b, constant in columns[k]:
                if constant:  # as from an absorbing state
                    add(product, {(i, j): total * b})
                else:
                    terms[i, j].append((a, b))
        if terms:
            add(product, self._sum_convolutions(terms))
        return product

    def _sum_convolutions(self, terms: dict[tuple[int, int], list]) -> Matrix:
        from scipy.fft import irfft, next_fast_len, rfft

        used = {id(series): series for pairs in terms.values() for p in pairs for series in p}
        number = {key: index for index, key in enumerate(used)}
        sums = [
            (k, number[id(a)], number[id(b)])
            for k, own in enumerate(terms.values())
            for a, b in own
        ]
        count, length = next(iter(used.values())).shape
        size = next_fast_len(2 * length - 1, real=True)
        # All in one call, in which the FFT takes several sequences at a time.
        padded = np.zeros((len(used), count, size))
        for index, series in enumerate(used.values()):
            padded[index, :, :length] = series
        norms = np.sqrt(np.einsum("knt,knt->kn", padded[..., :length], padded[..., :length]))
        spectra, bounds = _sum_products(rfft(padded), norms, np.array(sums))
        product = _without_noise(irfft(spectra, size), _NOISE * bounds, length)
        # The FFT would spread the rounding of huge late terms over the early ones.
        for k, n in np.argwhere(self.signed & ~(bounds < _LARGE)):
            pairs = list(terms.values())[k]
            product[k, n] = sum(np.convolve(a[n], b[n])[:length] for a, b in pairs)
        return dict(zip(terms, product, strict=True))

    def _convolve(self, a: NDArray, b: NDArray) -> NDArray:
        return self.multiply({(0, 0): a}, {(0, 0): b})[0, 0]

    def _geometric(self, loop: NDArray) -> NDArray:
        """1 + loop + loop * loop + ..., by doubling the number of terms that are known."""
        total, length = np.zeros_like(loop), loop.shape[1]
        known = length
        while known > _SHORT:
            known = (known + 1) // 2
        total[:, :known] = _begin_geometric(np.ascontiguousarray(loop[:, :known]))
        while known < length:
            past = min(2 * known, length)
            crossing = self._convolve(loop[:, :past], total[:, :past])[:, known:]
            total[:, known:past] = self._convolve(crossing, total[:, : past - known])
            known = past
        return total

    def solve(self, steps: Matrix, forcing: Matrix) -> Matrix:
        """X = forcing + steps * X, by eliminating one state after another.

        Nothing is subtracted, and every loop is summed in full.
        """
        # The forcing is kept as further columns of the steps, numbered -1, -2, ...
        rows: dict[int, Matrix] = defaultdict(dict)
        for (i, j), series in steps.items():
            rows[i][i, j] = series
        for (i, j), series in forcing.items():
            rows[i][i, ~j] = series
        order, waiting = [], set(rows)
        while waiting:
            # Without loops, this order creates no new entries among the steps.
            state = min(waiting, key=lambda i: (sum(j in waiting for _, j in rows[i]), i))
            waiting.remove(state)
            order.append(state)
            if (loop := rows[state].pop((state, state), None)) is not None:
                rows[state] = self.multiply({(state, state): self._geometric(loop)}, rows[state])
            into = {(i, state): rows[i].pop((i, state)) for i in waiting if (i, state) in rows[i]}
            for key, series in self.multiply(into, rows[state]).items():
                add(rows[key[0]], {key: series})
        solution: Matrix = {}
        for state in reversed(order):
            solved = self.multiply(
                {k: own for k, own in rows[state].items() if k[1] >= 0}, solution
            )
            add(solved, {(state, ~j): own for (_, j), own in rows[state].items() if j < 0})
            solution |= solved
        return solution
