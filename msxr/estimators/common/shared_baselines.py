"""The columns by which transitions that share a baseline could differ, for testing that they do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._arrays import running
from ..._messages import check_limit, check_whole_number
from ...design.groups import Group
from .chi_square import Timed

_HIGHEST_DEGREE = 10


class Departures(NamedTuple):
    """The columns m, m × z and m × polynomials in time, for a group whose own columns are z.

    The m indicate each of its transitions but the first.
    """

    matrix: NDArray  # m, m × z
    others: int  # the width of m
    degree: int
    event_times: NDArray  # sorted, one for each event
    earlier: NDArray  # the share of the events that lie before each of those, and then one

    @classmethod
    def of(
        cls,
        z: NDArray,
        member: NDArray,
        members: int,
        event_times: NDArray,
        frequency: NDArray,
        degree: int,
    ) -> "Departures":
        """``frequency`` says how many identical events each of ``event_times`` stands for."""
        size = 8.0 * len(z) * members * (z.shape[1] + 1)
        check_limit("Bytes of a design", size, _limits.WORK_BYTES, "Merge levels or drop terms.")
        m = (member[:, None] == np.arange(1, members)).astype(float)
        products = (m[:, :, None] * z[:, None]).reshape(len(z), -1)
        order = np.argsort(event_times)
        earlier = running(frequency[order]) / frequency.sum()
        return cls(np.hstack([m, products]), m.shape[1], degree, event_times[order], earlier)

    @property
    def added(self) -> int:
        """The number of coefficients that they add."""
        return self.matrix.shape[1] + self.others * self.degree

    def terms(self, times: NDArray, *, after: int) -> list[Timed]:
        """The terms of a matrix in which these columns follow ``after`` of the model's own.

        Time is the share of the group's events that came earlier, so its scale is immaterial.
        """
        share = self.earlier[np.searchsorted(self.event_times, times)]
        constant, *polynomials = np.polynomial.legendre.legvander(2 * share - 1, self.degree).T
        m = after + np.arange(self.others)
        return [(np.arange(after + self.matrix.shape[1]), constant), *((m, g) for g in polynomials)]

    def hypotheses(self) -> dict[str, NDArray]:
        """Which of the added coefficients each test takes."""
        every, static = np.arange(self.added), self.matrix.shape[1]
        return {
            "baselines": np.append(every[: self.others], every[static:]),
            "coefficients": every[:static],
            "both": every,
        }


def sharing_groups(groups: Sequence[Group], events: NDArray, degree: int) -> list[int]:
    """The groups that have several transitions and some events (strata, transitions)."""
    check_whole_number("degree", degree, 1, _HIGHEST_DEGREE)
    sharing = [
        g
        for g, group in enumerate(groups)
        if len(group.members) > 1 and events[:, list(group.members)].any()
    ]
    if not sharing:
        raise ValueError(
            "No transitions with events share a baseline, so there is nothing to test. Fit cox or "
            "lin_ying with baselines='to_state', or with named groups."
        )
    return sharing
