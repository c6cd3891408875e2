"""Inverting sums of squares under one scale-free rule for rank."""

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
    """Gauss-Jordan elimination in place, in the order of the columns, skipping dependent ones."""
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
