"""Inverting sums of squares under one scale-free rule for rank."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...engine.compiling import kernel

# A column is dependent when the earlier columns leave less than this share of its sum of squares.
RANK_TOLERANCE = 1e-9


def invert(
    squares: NDArray, floor: NDArray, *, tolerance: float = RANK_TOLERANCE
) -> tuple[NDArray, NDArray]:
    """Generalised inverses of matrices (m, q, q), and which columns (m, q) are independent.

    The rows and columns of dependent columns are zero. A sum of squares counts as at least
    ``floor`` (q,), the column's typical square, so that rounding alone never passes for variation.
    """
    inverse = np.array(squares, dtype=float, order="C")
    independent = np.empty(inverse.shape[:2], dtype=bool)
    least = tolerance * np.maximum(np.einsum("mqq->mq", inverse), floor)
    _sweep(inverse, least, independent)
    return inverse, independent


@kernel
def _sweep(matrices: NDArray, least: NDArray, independent: NDArray) -> None:
    size = matrices.shape[1]
    for m in range(len(matrices)):
        a = matrices[m]
        for k in range(size):
            independent[m, k] = a[k, k] > least[m, k]
            scale = 1 / a[k, k] if independent[m, k] else 0.0
            a[k, k] = 1.0
            for j in range(size):
                a[k, j] *= scale
            for i in range(size):
                if i != k:
                    factor, a[i, k] = a[i, k], 0.0
                    for j in range(size):
                        a[i, j] -= factor * a[k, j]


def refuse_dependent(squares: NDArray, floor: NDArray, labels: Sequence[tuple[str, str]]) -> None:
    """Name the columns, labelled (transition, term), whose effects cannot be estimated."""
    problems = []
    for index in np.flatnonzero(~invert(squares[None], floor)[1][0]).tolist():
        transition, term = labels[index]
        constant = squares[index, index] <= RANK_TOLERANCE * floor[index] or not floor[index]
        kind = "constant" if constant else "collinear with earlier columns"
        problems.append(f"{term!r} is {kind} among those at risk for {transition!r}")
    if problems:
        raise ValueError(
            f"{'; '.join(problems[:10])}. Leave the term out for that transition, by giving each "
            "transition its own formula, or merge levels."
        )


def typical_squares(matrix: NDArray, centre: NDArray) -> NDArray:
    """The variances of centred columns; for a constant one, more than its rounding can reach."""
    variance = np.einsum("nc,nc->c", matrix, matrix) / max(len(matrix), 1)
    return np.maximum(variance, 1e-14 * centre**2)
