"""Chi-square tests: quadratic forms, score tests with nuisance coefficients, and their tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed, warn
from .least_squares import invert
from .statistics import TermLabel, label_index

OVERALL = "overall"

# Some columns of a matrix, each multiplied by one function of time: (columns, its values).
Timed = tuple[NDArray, NDArray]


class ChiSquare(NamedTuple):
    statistic: float
    df: int

    @property
    def p(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.statistic))


def quadratic_form(value: NDArray, covariance: NDArray) -> ChiSquare:
    """NaN where the covariance is singular: a test on fewer degrees would be another test."""
    inverse, independent = invert(covariance[None], np.zeros(len(value)))
    usable = len(value) and independent.all()
    return ChiSquare(float(value @ inverse[0] @ value) if usable else np.nan, len(value))


def compare_groups(score: NDArray, covariance: NDArray, *, scale: float) -> ChiSquare:
    """score' V⁻ score. A variance that is negligible beside ``scale`` is rounding, not a df."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > 1e-12 * scale
    statistic = ((score @ directions[:, kept]) ** 2 / variances[kept]).sum()
    return ChiSquare(float(statistic), int(kept.sum()))


def summed(tests: Sequence[ChiSquare]) -> ChiSquare:
    """The joint test of independent ones."""
    return ChiSquare(sum(t.statistic for t in tests if t.df), sum(t.df for t in tests))


@dataclass(frozen=True)
class Scores:
    """Estimating functions at the null hypothesis."""

    score: NDArray
    information: NDArray  # minus their derivative
    floor: NDArray  # for each, the information against which rank is judged
    # (independent units, scores) what each adds. None takes the information as their covariance.
    sources: NDArray | None

    def given(self, known: NDArray) -> "Scores":
        """What is left of each score when the coefficients ``known`` have been estimated."""
        inverse = invert(self.information[np.ix_(known, known)][None], self.floor[known])[0][0]
        slope = inverse @ self.information[known]
        return Scores(
            self.score - self.score[known] @ slope,
            self.information - self.information[:, known] @ slope,
            self.floor,
            None if self.sources is None else self.sources - self.sources[:, known] @ slope,
        )

    def independent(self, index: NDArray) -> NDArray:
        """Some scores, without those that add nothing to the model or to the earlier ones."""
        squares = self.information[np.ix_(index, index)]
        return index[invert(squares[None], self.floor[index])[1][0]]

    def test(self, index: NDArray) -> ChiSquare:
        index = self.independent(index)
        if self.sources is None:
            return quadratic_form(self.score[index], self.information[np.ix_(index, index)])
        return quadratic_form(self.score[index], self.sources[:, index].T @ self.sources[:, index])


def information_by_blocks(
    information: Callable[[NDArray, NDArray, NDArray], NDArray], terms: Sequence[Timed]
) -> NDArray:
    """The information of columns times functions of time, in the order of the terms.

    ``information(g, left, right)`` sums g(t) times the covariance of two sets of columns.
    """
    edges = np.cumsum([0, *(len(columns) for columns, _ in terms)])
    whole = np.zeros((edges[-1], edges[-1]))
    for a, b in combinations_with_replacement(range(len(terms)), 2):
        (left, f), (right, g) = terms[a], terms[b]
        block = information(f * g, left, right)
        rows, columns = slice(*edges[a : a + 2]), slice(*edges[b : b + 2])
        whole[rows, columns], whole[columns, rows] = block, block.T
    return whole


def chi_square_table(tests: Mapping[TermLabel, ChiSquare], level: str) -> pd.DataFrame:
    """``statistic``, ``df`` and ``p``, indexed by transition and ``level``."""
    from scipy.special import chdtrc

    statistic, df = np.array(list(tests.values()), dtype=float).reshape(-1, 2).T
    statistic = np.where(df > 0, np.maximum(statistic, 0.0), np.nan)
    if lost := [key for key, test in tests.items() if test.df and np.isnan(test.statistic)]:
        warn(
            f"The tests {listed(lost)} are NaN: a coefficient is infinite, or there are too few "
            "events or clusters for their degrees of freedom. Merge levels or drop terms."
        )
    return pd.DataFrame(
        {"statistic": statistic, "df": df.astype(int), "p": chdtrc(df, statistic)},
        index=label_index(tuple(tests)).set_names(["transition", level]),
    )
