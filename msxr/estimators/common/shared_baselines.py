"""The columns by which transitions that share a baseline could differ, for testing that they do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._messages import check_limit
from ...design.groups import Group
from .chi_square import Timed

_HIGHEST_DEGREE = 10


class Departures(NamedTuple):
    """A group's own columns z, then m, m × z and m × polynomials in time.

    The m indicate each of its transitions but the first.
    """

    matrix: NDArray  # z, m, m × z
    width: int  # of z
    others: int  # the width of m
    degree: int
    event_times: NDArray  # sorted, one for each event

    @classmethod
    def of(
        cls, z: NDArray, member: NDArray, members: int, event_times: NDArray, degree: int
    ) -> "Departures":
        size = 8.0 * len(z) * members * (z.shape[1] + 1)
        check_limit("Bytes of a design", size, _limits.WORK_BYTES, "Merge levels or drop terms.")
        m = (member[:, None] == np.arange(1, members)).astype(float)
        products = (m[:, :, None] * z[:, None]).reshape(len(z), -1)
        return cls(
            np.hstack([z, m, products]), z.shape[1], m.shape[1], degree, np.sort(event_times)
        )

    @property
    def added(self) -> int:
        return self.others * (1 + self.width + self.degree)

    def terms(self, times: NDArray) -> list[Timed]:
        """Time is the share of the group's events that came earlier, so its scale is immaterial."""
        share = np.searchsorted(self.event_times, times) / len(self.event_times)
        basis = np.polynomial.legendre.legvander(2 * share - 1, self.degree).T
        m = self.width + np.arange(self.others)
        return [(np.arange(self.matrix.shape[1]), basis[0]), *((m, g) for g in basis[1:])]

    def hypotheses(self) -> dict[str, NDArray]:
        """Which of the added columns each test takes."""
        every, static = np.arange(self.added), self.others * (1 + self.width)
        return {
            "baselines": np.append(every[: self.others], every[static:]),
            "coefficients": every[:static],
            "both": every,
        }


def sharing_groups(groups: Sequence[Group], events: NDArray, degree: int) -> list[int]:
    """The groups that have several transitions and some events (strata, transitions)."""
    if not isinstance(degree, int | np.integer) or not 1 <= degree <= _HIGHEST_DEGREE:
        raise ValueError(f"degree={degree!r} must be a whole number from 1 to {_HIGHEST_DEGREE}.")
    found = [
        g
        for g, group in enumerate(groups)
        if len(group.members) > 1 and events[:, list(group.members)].any()
    ]
    if not found:
        raise ValueError(
            "No transitions with events share a baseline, so there is nothing to test. Fit cox or "
            "lin_ying with baselines='to_state', or with named groups."
        )
    return found
