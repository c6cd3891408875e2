"""A fitted waiting-time regression as plain data."""

from dataclasses import dataclass

from numpy.typing import NDArray

from ...design.matrices import Design


@dataclass(frozen=True)
class WaitingModel:
    state: str
    formula: str
    censoring: str  # empty without weights
    design: Design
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
    longest: float
    time_unit: str
