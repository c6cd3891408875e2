"""Find the columns whose effects cannot be estimated, and tell the user that they are left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from .least_squares import RANK_TOLERANCE, invert
from .statistics import TermLabel

_MOST_NAMED = 10


class Dependence(NamedTuple):
    """A column that is constant, or a combination of earlier ones, within every risk set."""

    column: int
    weights: NDArray  # of a sum of the columns that never varies; one for the column itself

    @property
    def is_constant(self) -> bool:
        return np.count_nonzero(self.weights) == 1

    def describe(self, label: TermLabel) -> str:
        kind = "constant" if self.is_constant else "collinear with earlier columns"
        return f"{label[1]!r} is {kind} among those at risk for {label[0]!r}"


def find_dependences(squares: NDArray, floor: NDArray) -> tuple[NDArray, list[Dependence]]:
    """Which columns are independent, and how each other one depends on them.

    ``squares`` has the sums of products within risk sets, and ``floor`` is as for ``invert``.
    """
    inverse, independent = (array[0] for array in invert(squares[None], floor))
    variance = np.maximum(np.diag(squares), 0.0)
    dependences = []
    for column in np.flatnonzero(~independent).tolist():
        weights = -inverse @ squares[:, column]
        # A column that explains no more than rounding is no part of the sum.
        noise = RANK_TOLERANCE**1.5 * max(variance[column], floor[column])
        constant = variance[column] <= RANK_TOLERANCE * floor[column]
        weights[constant | (weights**2 * variance <= noise)] = 0.0
        weights[column] = 1.0
        dependences.append(Dependence(column, weights))
    return independent, dependences


def warn_of_left_out(reasons: Sequence[str], consequence: str) -> None:
    if not reasons:
        return
    more = f" (and {len(reasons) - _MOST_NAMED} more)" if len(reasons) > _MOST_NAMED else ""
    warn(
        f"{'; '.join(reasons[:_MOST_NAMED])}{more}. {consequence} To do without the term there, "
        "give each transition its own formula, or merge levels."
    )


def report_left_out(reasons: dict[TermLabel, str]) -> list[str]:
    """Warn of the columns that were left out, and return the caution that results carry, if any."""
    warn_of_left_out(
        list(reasons.values()),
        "Such a column is left out there: its coefficient is NaN, and predictions that lean on it "
        "are marked in not_estimable.",
    )
    return [f"left out: {listed_labels(list(reasons))}"] if reasons else []


def listed_labels(labels: Sequence[TermLabel], *, most: int = 100) -> str:
    return listed((f"{term} for {heading}" for heading, term in labels), most=most)
