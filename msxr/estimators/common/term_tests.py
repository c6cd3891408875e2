"""Wald tests of several coefficients together, such as those of a factor or a spline."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...design.formula import term_name
from ..fitted_model import FittedModel
from .chi_square import ChiSquare, chi_square_table, quadratic_form
from .statistics import FitStatistics, TermLabel


def wald_test(statistics: FitStatistics, tested: NDArray) -> ChiSquare:
    """That some of the estimated coefficients are zero. It is NaN if one of them is infinite."""
    if np.isin(tested, statistics.infinite).any():
        return ChiSquare(np.nan, len(tested))
    _, beta = statistics.coefficients.estimated()
    return quadratic_form(beta[tested], statistics.covariance[np.ix_(tested, tested)])


def term_tests(fitted: FittedModel) -> pd.DataFrame:
    """One test for each term with constant effects, under each heading of the summary."""
    labels, _ = fitted.statistics.coefficients.estimated()
    term_of: dict[int, str] = {}
    for block, baseline in zip(
        fitted.design.constant, fitted.increments.baselines[0], strict=False
    ):
        for column, number in zip(block.columns, baseline.columns.tolist(), strict=True):
            if not column.is_offset:
                term_of[number] = term_name(column.term)
    if not term_of:
        raise ValueError("This model has no coefficients to test. Give it a formula with some.")
    by_term: dict[TermLabel, list[int]] = {}
    for number in sorted(term_of):
        by_term.setdefault((labels[number][0], term_of[number]), []).append(number)
    tests = {label: wald_test(fitted.statistics, np.array(x)) for label, x in by_term.items()}
    return chi_square_table(tests, "term")
