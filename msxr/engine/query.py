"""A question to the engine, and the forms of its answers."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The public alias is in `_types`, which the engine cannot import since it needs pandas.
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


# By (stratum, group): (first, array of (answers, m, x)), for the places first to first + m.
Stretches = dict[tuple[int, int], tuple[int, NDArray]]


class PooledJumps(NamedTuple):
    """A derivative in a baseline's jumps, where all those in one pool have the same."""

    key: tuple[int, int]  # stratum and group
    first: int  # of the jumps
    pool_of_jump: NDArray  # (m,) for the jumps from the first on
    by_pool: NDArray  # (answers, pools, x)


class Derivative:
    """How an answer for one start, flattened to (times * rows * outputs,), depends on the fit.

    Attributes
    ----------
    coefficients
        (answers, eta) in the whitened coefficients, including their effect through the baselines.
    drifts
        As ``jumps``, for each interval of a ``Drift``: in a constant rate x' a added over it.
        Profiles whose jumps were pooled add nothing here.
    pooled
        The parts that ``jumps`` does not hold yet. They are spread over their jumps only when it
        is read, so adding up many batches of profiles costs nothing for each jump.
    """

    def __init__(self, jumps: Stretches, coefficients: NDArray) -> None:
        self._jumps, self.coefficients = jumps, coefficients
        self.drifts: Stretches = {}
        self.pooled: list[PooledJumps] = []

    @property
    def jumps(self) -> Stretches:
        """The derivative in the baselines' jumps at fixed beta. Those left out have none."""
        while self.pooled:
            key, first, pool_of_jump, by_pool = self.pooled.pop()
            self.add_jumps(key, first, by_pool[:, pool_of_jump])
        return self._jumps

    def add_jumps(self, key: tuple[int, int], first: int, array: NDArray) -> None:
        _add_stretch(self._jumps, key, first, array)

    def add_drifts(self, key: tuple[int, int], first: int, array: NDArray) -> None:
        _add_stretch(self.drifts, key, first, array)

    def add_pooled(self, part: PooledJumps) -> None:
        for i, earlier in enumerate(self.pooled):
            if earlier.pool_of_jump is part.pool_of_jump:  # both come from the same schedule
                self.pooled[i] = earlier._replace(by_pool=earlier.by_pool + part.by_pool)
                return
        self.pooled.append(part)

    def add(self, other: "Derivative") -> None:
        """Add another in place."""
        self.coefficients[...] += other.coefficients
        for key, (first, array) in other._jumps.items():
            self.add_jumps(key, first, array)
        for key, (first, array) in other.drifts.items():
            self.add_drifts(key, first, array)
        for part in other.pooled:
            self.add_pooled(part)


def _add_stretch(stretches: Stretches, key: tuple[int, int], first: int, array: NDArray) -> None:
    if key not in stretches:
        stretches[key] = first, array
        return
    pieces = [stretches[key], (first, array)]
    first = min(at for at, _ in pieces)
    past = max(at + piece.shape[1] for at, piece in pieces)
    total = np.zeros((len(array), past - first, array.shape[2]))
    for at, piece in pieces:
        total[:, at - first :][:, : piece.shape[1]] += piece
    stretches[key] = first, total
