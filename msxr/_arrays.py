"""Array operations that several layers need."""

import numpy as np
from numpy.typing import NDArray


def running(values: NDArray) -> NDArray:
    """Sums of the first 0, 1, ..., m values along the last axis."""
    total = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=total[..., 1:])
    return total
