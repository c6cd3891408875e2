"""The predicted distribution of a waiting time, for a block of profiles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..design.matrices import Design
from ..engine.compiling import kernel
from ..results.intervals import outside
from .profiles import Columns


class Curves:
    """A task for ``results.chunking``: ∏ (1 - z'dB) over the first ``jumps`` exit times."""

    def __init__(self, design: Design, increments: NDArray, draws: NDArray, jumps: NDArray) -> None:
        self.design = design
        self.stops, self.inverse = np.unique(jumps, return_inverse=True)
        used = slice(self.stops[-1])
        self.increments = np.concatenate([increments[None, used], draws[:, used]])
        names = ["survival", "survival_se", "improper"] if len(draws) else ["survival", "improper"]
        self.variables = {name: {"time": len(jumps)} for name in names}
        self.seconds = 4e-10 * (self.increments.size + len(self.increments) * len(self.stops))

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        design = np.ascontiguousarray(self.design.covariates(sides[0], size).varying[0])
        value, mean, squares = np.zeros((3, len(self.stops), size))
        _products(self.increments, design, self.stops, value, mean, squares)
        se = np.sqrt(squares / max(len(self.increments) - 2, 1))
        found = {"survival": value, "survival_se": se, "improper": outside(value, (0, 1))}
        return {name: found[name].T[:, self.inverse] for name in self.variables}


@kernel
def _products(
    increments: NDArray, z: NDArray, stops: NDArray, value: NDArray, mean: NDArray, squares: NDArray
) -> None:
    """The first set of increments gives ``value``, and the others Welford's running moments."""
    size = z.shape[1]
    curve, factor = np.empty(size), np.empty(size)
    for draw in range(len(increments)):
        curve[:] = 1.0
        for s in range(len(stops)):
            for jump in range(stops[s - 1] if s else 0, stops[s]):
                factor[:] = 1.0
                for column in range(len(z)):
                    slope = increments[draw, jump, column]
                    for i in range(size):
                        factor[i] -= slope * z[column, i]
                for i in range(size):
                    curve[i] *= factor[i]
            for i in range(size):
                if draw == 0:
                    value[s, i] = curve[i]
                else:
                    step = curve[i] - mean[s, i]
                    mean[s, i] += step / draw
                    squares[s, i] += step * (curve[i] - mean[s, i])
