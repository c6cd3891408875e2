"""Comparing fits by their likelihoods."""

import pandas as pd

from ..estimators.common.likelihood_ratio import compare_fits
from .multi_state import Fit


def compare(*fits: Fit, **named_fits: Fit) -> pd.DataFrame:
    """Likelihood-ratio tests of nested fits, each against the next smaller one.

    The fits must have the same subjects, follow-up and weights, which is checked even after
    ``msxr.load``. Cox fits must also agree in ``ties``, ``strata``, ``baselines`` and ``clock``,
    and have model-based errors. Cox fits that are not nested are refused, and parametric ones
    have their ``aic`` but no test. For a panel, or a fit saved without its rows, only the names
    of the terms can be compared, and a warning says when those leave the matter open.

    Parameters
    ----------
    *fits, **named_fits
        Two or more fits with a likelihood, in any order. Those without names are "model 1",
        "model 2" and so on.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, from the smallest to the largest: ``log_likelihood``, ``parameters``
        and ``aic``, and the ``statistic``, ``df`` and ``p`` of its test against the row above.

    Examples
    --------
    >>> h = msxr.datasets.mgus2()
    >>> table = msxr.compare(small=msxr.cox(h, "age"), large=msxr.cox(h, "age + sex"))
    >>> table[["parameters", "statistic", "df"]].round(1)
           parameters  statistic   df
    model
    small           3        NaN  NaN
    large           6       32.1  3.0
    """
    every_fit = {f"model {number}": fit for number, fit in enumerate(fits, 1)} | named_fits
    if len(every_fit) < 2:
        raise ValueError("compare needs two fits or more, such as compare(small=a, large=b).")
    for name, fit in every_fit.items():
        if not isinstance(fit, Fit):
            raise TypeError(
                f"{name!r} is a {type(fit).__name__}, which has no likelihood. Give fits such as "
                "those of msxr.cox, each as an argument of its own."
            )
    return compare_fits({name: fit._fitted for name, fit in every_fit.items()})
