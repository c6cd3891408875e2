"""A fitted waiting-time regression as plain data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...design.matrices import Design
from ..common.dropped import DroppedRows


@dataclass(frozen=True)
class WaitingModel:
    state: str
    formula: str
    censoring: str  # empty without weights
    design: Design
    terms: tuple[str, ...]  # the intercept and the columns, with any that the design leaves out
    time: NDArray  # the waits that end in an exit
    increments: NDArray  # (time, term), for the centred design
    draws: NDArray  # (draw, time, term): the bootstrap's increments
    estimable: NDArray  # this and the next four are by time
    at_risk: NDArray
    effective_at_risk: NDArray
    least_weight: NDArray
    greatest_weight: NDArray
    max_weight: float
    truncated: int  # subjects whose weight was cut to max_weight
    subjects: int
    stays: int
    exits: int
    dropped: DroppedRows
    longest: float
    time_unit: str

    def by_term(self, coefficients: NDArray) -> NDArray:
        """Coefficients (..., columns) of the centred design, as those of ``terms`` (..., terms)."""
        block = self.design.varying[0]
        result = np.full((*coefficients.shape[:-1], len(self.terms)), np.nan)
        result[..., 0] = coefficients[..., 0] - coefficients[..., 1:] @ block.centre
        places = [self.terms.index(column.name) for column in block.columns]
        result[..., places] = coefficients[..., 1:]
        return result
