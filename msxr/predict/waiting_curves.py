"""The predicted distribution of a waiting time, for a block of profiles."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .._progress import Advance, track
from ..design.matrices import Design
from ..engine.compiling import kernel
from ..estimators.waiting.weights import OPERATIONS_PER_CALL
from ..results.intervals import outside
from .profiles import Columns


class WaitingCurves:
    """A task for ``predict.chunking``: ∏ (1 - z'dB) over the first ``jumps`` exit times."""

    def __init__(self, design: Design, increments: NDArray, draws: NDArray, jumps: NDArray) -> None:
        self.design = design
        self.increments, self.draws = increments, draws
        self.stops, self.inverse = np.unique(jumps, return_inverse=True)
        names = ["survival", "survival_se", "improper"] if len(draws) else ["survival", "improper"]
        if design.left_out:
            names.append("not_estimable")
        self.variables = {name: {"time": len(jumps)} for name in names}
        self.operations = int(self.stops[-1]) * (increments.shape[1] + 2) + len(self.stops)
        self.seconds = 4e-10 * self.operations * (1 + len(draws))

    def narrowed(self, positions: Mapping[Hashable, NDArray]) -> "WaitingCurves":
        """The task for some of the times."""
        jumps = self.stops[self.inverse][positions.get("time", slice(None))]
        return WaitingCurves(self.design, self.increments, self.draws, jumps)

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        z = self.design.covariates(sides[0], size).varying[0]
        value, se = np.empty((2, len(self.stops), size))
        # A call of the kernel takes so few profiles and draws that Ctrl-C is soon noticed.
        width = max(OPERATIONS_PER_CALL // self.operations, 1)
        with track("Predicting", total=size * (1 + len(self.draws))) as advance:
            for begin in range(0, size, width):
                part = slice(begin, begin + width)
                profiles = np.ascontiguousarray(z[:, part])
                value[:, part] = self._moments(self.increments[None], profiles, advance)[0]
                squares = self._moments(self.draws, profiles, advance)[1]
                se[:, part] = np.sqrt(squares / max(len(self.draws) - 1, 1))
        is_unknown: NDArray = np.zeros(value.shape, dtype=bool)
        if self.design.left_out:
            leans = self.design.unsupported(sides[0], size)[0]
            is_unknown = np.outer(self.stops > 0, leans)
            value[is_unknown] = se[is_unknown] = np.nan
        arrays = {
            "survival": value,
            "survival_se": se,
            "improper": outside(value, (0, 1)) & ~is_unknown,
            "not_estimable": is_unknown,
        }
        return {name: arrays[name].T[:, self.inverse] for name in self.variables}

    def _moments(self, draws: NDArray, z: NDArray, advance: Advance) -> tuple[NDArray, NDArray]:
        """The mean of the curves over some sets of increments, and their squared deviations."""
        mean, squares = np.zeros((2, len(self.stops), z.shape[1]))
        batch = max(OPERATIONS_PER_CALL // (self.operations * z.shape[1]), 1)
        for done in range(0, len(draws), batch):
            increments = np.ascontiguousarray(draws[done : done + batch])
            _add_curves(increments, done, z, self.stops, mean, squares)
            advance(len(increments) * z.shape[1])
        return mean, squares


@kernel
def _add_curves(
    increments: NDArray, done: int, z: NDArray, stops: NDArray, mean: NDArray, squares: NDArray
) -> None:
    """Update Welford's running moments of ``done`` curves with one for each set of increments."""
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
                deviation = curve[i] - mean[s, i]
                mean[s, i] += deviation / (done + draw + 1)
                squares[s, i] += deviation * (curve[i] - mean[s, i])
