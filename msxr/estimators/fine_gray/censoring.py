"""The chance of being under observation, and how each subject moves its estimate.

Someone who has a competing event at T stays in the later risk sets with the weight K(t) / K(T).
K(t) estimates the chance of having entered before t and not yet been censored. It is a product of
one factor for each *knot* before t, a knot being a time at which someone enters or leaves.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...engine.spans import sum_covering, sum_within

FineGrayMethod: TypeAlias = Literal["fine-gray", "geskus"]


class Factors(NamedTuple):
    """K's factors, and the derivatives of their logs in a row's weight."""

    value: NDArray  # (knots,)
    on_entry: NDArray  # (knots,) for a row that enters at the knot
    on_staying: NDArray  # (knots,) for a row that entered before it and leaves after it
    on_exit: NDArray  # (rows,) at each row's last knot


class CensoringCurve:
    """K in one group. ``rows`` numbers its members, whom the other arguments describe."""

    def __init__(
        self,
        rows: NDArray,
        start: NDArray,
        stop: NDArray,
        censored: NDArray,
        weight: NDArray,
        *,
        method: FineGrayMethod,
    ) -> None:
        self.rows, self.censored, self.weight, self.method = rows, censored, weight, method
        self.knots, places = np.unique(np.append(start, stop), return_inverse=True)
        self.entry, self.exit = np.split(places, 2)
        self.at_risk = self._total(self.entry + 1, self.exit + 1)
        self.factors = self._geskus() if method == "geskus" else self._fine_gray()
        self._before_knot = np.cumprod(np.append(1.0, self.factors.value[:-1]))

    def _total(self, first: NDArray, past: NDArray) -> NDArray:
        return sum_covering(first, past, self.weight, len(self.knots))

    def _fine_gray(self) -> Factors:
        """The Kaplan-Meier curve of the censorings, with Fine and Gray's (1999) influence.

        Those who fail at a knot are at risk of being censored there. The influence is the
        censoring martingale over the number at risk, which is the derivative to first order.
        """
        per_head = 1 / _or_one(self.at_risk)
        hazard = np.bincount(self.exit, self.weight * self.censored, len(self.knots)) * per_head
        on_exit = (hazard[self.exit] - self.censored) * per_head[self.exit]
        return Factors(1 - hazard, np.zeros(len(hazard)), hazard * per_head, on_exit)

    def _geskus(self) -> Factors:
        """Geskus's (2011) product of the censoring and entry curves, with its exact derivatives.

        At a knot the failures come first, then the censorings, then the entries. The two curves'
        factors then multiply to the number who go on over the number who did not fail.
        """
        # Where the group is empty for a while, the two ones cancel and K goes on as it left off.
        unfailed = _or_one(self._total(self.entry + 1, self.exit + self.censored))
        going_on = _or_one(self._total(self.entry, self.exit))
        on_exit = np.where(self.censored, -1 / unfailed[self.exit], 0.0)
        return Factors(going_on / unfailed, 1 / going_on, 1 / going_on - 1 / unfailed, on_exit)

    def at(self, times: NDArray) -> NDArray:
        """K, which is zero whenever nobody in the group is under observation."""
        return np.append(self._before_knot * (self.at_risk > 0), 0.0)[
            self.knots.searchsorted(times)
        ]

    def at_exit(self, members: NDArray) -> NDArray:
        """K(T) of some members, given by their places in ``rows``."""
        return self._before_knot[self.exit[members]]

    def acting(self, members: NDArray, times: NDArray) -> tuple[NDArray, NDArray]:
        """Member j's weight at time t is moved by the knots in ``range(first[j], past[t])``.

        Returns ``first`` and ``past``. The weight has the factors of [T, t), but Fine and Gray's
        variance takes those of (T, t]. The two differ only where a censoring ties with a failure.
        """
        if self.method == "geskus":
            return self.exit[members], self.knots.searchsorted(times, side="left")
        return self.exit[members] + 1, self.knots.searchsorted(times, side="right")

    def influence(self, slopes: NDArray) -> NDArray:
        """(rows, k) from something's ``slopes`` (knots, k) in the logs of the factors."""
        factors = self.factors
        change = sum_within(self.entry + 1, self.exit, factors.on_staying[:, None] * slopes)
        change += factors.on_entry[self.entry, None] * slopes[self.entry]
        change += factors.on_exit[:, None] * slopes[self.exit]
        return self.weight[:, None] * change

    def exhausted(self) -> NDArray:
        """The knots at which all who are at risk fail, although others enter then or later."""
        unfailed = self._total(self.entry + 1, self.exit + self.censored)
        knots = np.flatnonzero((self.at_risk > 0) & (unfailed == 0))
        return knots[knots <= self.entry.max()]


def _or_one(total: NDArray) -> NDArray:
    return np.where(total > 0, total, 1.0)
