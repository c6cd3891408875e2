"""The stays of a simulation, which draws everyone's next stay in each round."""

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit


class DrawnStays:
    """``remedy`` is the advice if the stays become too many."""

    def __init__(self, remedy: str) -> None:
        self._remedy, self._total = remedy, 0
        self._rounds: list[tuple[NDArray, ...]] = []

    def __len__(self) -> int:
        """The number of rounds so far."""
        return len(self._rounds)

    def add(self, subject: NDArray, stop: NDArray, origin: NDArray, destination: NDArray) -> None:
        self._rounds.append((subject, stop, origin, destination))
        self._total += len(subject)
        check_limit("Stays of one subject", len(self), _limits.SIMULATED_STAYS, self._remedy)
        check_limit("Simulated rows", self._total, _limits.SIMULATED_ROWS, self._remedy)

    def by_subject(self) -> list[NDArray]:
        """The four arrays that ``add`` takes, in order of subject and then of time."""
        fields = [np.concatenate(field) for field in zip(*self._rounds, strict=True)]
        order = np.argsort(fields[0], kind="stable")
        return [field[order] for field in fields]


def starts_of(subject: NDArray, stop: NDArray, first: float) -> NDArray:
    """A subject's first stay starts at ``first``, and each other one where the last one stopped."""
    return np.where(np.diff(subject, prepend=-1) > 0, first, np.roll(stop, 1))
