"""Sparse matrices of sequences, multiplied by convolution.

A matrix maps (row, column) to an array (profiles, length). An entry that is absent is zero, so
states that cannot reach one another cost nothing and stay exactly zero.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Matrix = dict[tuple[int, int], NDArray]

# The FFT's error in a convolution of a and b stays below this, times |a| |b|.
_NOISE = 4 * np.finfo(float).eps
# Past this |a| |b|, that error would show beside a probability.
_LARGE = 1e3


def transposed(matrix: Matrix) -> Matrix:
    return {(j, i): series for (i, j), series in matrix.items()}


def add(total: Matrix, other: Matrix) -> None:
    """Add to ``total``, leaving its arrays as they are."""
    for key, series in other.items():
        total[key] = total[key] + series if key in total else series


@dataclass(frozen=True)
class Algebra:
    """Arithmetic on the first terms of sequences, in T log T time."""

    # (profiles,) Some masses are negative, so that sequences can grow without bound.
    signed: NDArray

    def multiply(self, left: Matrix, right: Matrix) -> Matrix:
        """The matrix product, with convolution for the product of two entries."""
        from scipy.fft import irfft, next_fast_len, rfft

        columns, terms = defaultdict(list), defaultdict(list)
        for k, j in right:
            columns[k].append(j)
        for i, k in left:
            for j in columns[k]:
                terms[i, j].append((left[i, k], right[k, j]))
        if not terms:
            return {}
        used = {id(series): series for pairs in terms.values() for p in pairs for series in p}
        length = next(iter(used.values())).shape[1]
        size = next_fast_len(2 * length - 1, real=True)
        spectra = {key: rfft(series, size) for key, series in used.items()}
        norms = {key: np.sqrt(np.einsum("nt,nt->n", own, own)) for key, own in used.items()}
        product = {}
        for key, pairs in terms.items():
            (a, b), *rest = [(id(a), id(b)) for a, b in pairs]
            spectrum, bound = spectra[a] * spectra[b], norms[a] * norms[b]
            for a, b in rest:
                spectrum += spectra[a] * spectra[b]
                bound += norms[a] * norms[b]
            series = product[key] = irfft(spectrum, size)[:, :length]
            series[np.abs(series) <= _NOISE * bound[:, None]] = 0.0
            # The FFT would spread the rounding of huge late terms over the early ones.
            for n in np.flatnonzero(self.signed & ~(bound < _LARGE)):
                series[n] = sum(np.convolve(a[n], b[n])[:length] for a, b in pairs)
        return product

    def _convolve(self, a: NDArray, b: NDArray) -> NDArray:
        return self.multiply({(0, 0): a}, {(0, 0): b})[0, 0]

    def _geometric(self, loop: NDArray) -> NDArray:
        """1 + loop + loop * loop + ..., by doubling the number of terms that are known."""
        total, length = np.zeros_like(loop), loop.shape[1]
        total[:, 0], known = 1 / (1 - loop[:, 0]), 1
        while known < length:
            past = min(2 * known, length)
            crossing = self._convolve(loop[:, :past], total[:, :past])[:, known:]
            total[:, known:past] = self._convolve(crossing, total[:, : past - known])
            known = past
        return total

    def solve(self, kernel: Matrix, forcing: Matrix) -> Matrix:
        """X = forcing + kernel * X, by eliminating one state after another.

        Nothing is subtracted, and every loop is summed in full.
        """
        # The forcing is kept as further columns of the kernel, numbered -1, -2, ...
        rows: dict[int, Matrix] = defaultdict(dict)
        for (i, j), series in kernel.items():
            rows[i][i, j] = series
        for (i, j), series in forcing.items():
            rows[i][i, ~j] = series
        order, waiting = [], set(rows)
        while waiting:
            # Without loops, this order creates no new entries in the kernel.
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
