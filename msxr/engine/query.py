"""A question to the engine, and the forms of its answers."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Quantity = Literal[
    "probability", "cumulative_intensity", "expected_transitions", "time_in_state", "kernel"
]
Errors = Literal["none", "variance", "covariance"]


@dataclass(frozen=True)
class Query:
    """``initial @ quantity(start, time) @ readout.T`` for each start and time.

    A quantity is a matrix from states to states, or to transitions for "expected_transitions".
    A question may involve several profiles at once. With ``switches`` they follow one another:
    profile i holds on (switches[i - 1], switches[i]]. Otherwise they run side by side, sharing the
    fit's errors, and ``readout`` has each one's columns in turn.
    """

    quantity: Quantity
    starts: NDArray  # on the reset clock, the times already spent in the starting state
    times: NDArray  # in any order; before a start the answer is NaN
    initial: NDArray  # (rows, states)
    readout: NDArray  # (outputs, columns)
    errors: Errors = "variance"
    discount: float = 0.0  # of "time_in_state", from the start
    switches: NDArray = field(default_factory=lambda: np.zeros(0))
    step: float | None = None  # the lattice step on the reset clock; None on the forward clock
    # On the forward clock, small jumps may be pooled so long as estimates and standard errors stay
    # this near the exact ones. For time in state it is a share of the (discounted) time asked for.
    tolerance: float | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.starts), len(self.times), len(self.initial), len(self.readout)


class Moments(NamedTuple):
    """An answer for n profiles. What was not asked for is None."""

    value: NDArray  # (n, *query.shape)
    variance: NDArray | None
    covariance: NDArray | None  # (n, *query.shape, rows, outputs)


@dataclass(frozen=True)
class Derivative:
    """How an answer for one start, flattened to (times * rows * outputs,), depends on the fit."""

    # By (stratum, group): the derivative in the baseline's jumps at fixed beta, as
    # (first, array of (answers, m, x)) for its jumps first to first + m. The rest have none.
    jumps: dict[tuple[int, int], tuple[int, NDArray]]
    # (answers, eta) in the whitened coefficients, including their effect through the baselines.
    coefficients: NDArray

    def add_jumps(self, key: tuple[int, int], first: int, array: NDArray) -> None:
        if key not in self.jumps:
            self.jumps[key] = first, array
            return
        pieces = [self.jumps[key], (first, array)]
        first = min(at for at, _ in pieces)
        past = max(at + piece.shape[1] for at, piece in pieces)
        total = np.zeros((len(array), past - first, array.shape[2]))
        for at, piece in pieces:
            total[:, at - first :][:, : piece.shape[1]] += piece
        self.jumps[key] = first, total

    def add(self, other: "Derivative") -> None:
        """Add another in place."""
        self.coefficients[...] += other.coefficients
        for key, (first, array) in other.jumps.items():
            self.add_jumps(key, first, array)
