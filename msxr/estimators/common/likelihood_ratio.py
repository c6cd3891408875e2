"""Likelihood-ratio tests between fits, and the check that their likelihoods can be compared."""

from collections.abc import Mapping
from itertools import pairwise

import pandas as pd

from ..fitted_model import FittedModel
from .nesting import why_not_nested


def compare_fits(fits: Mapping[str, FittedModel]) -> pd.DataFrame:
    """The fits in order of size, each tested against the one before."""
    from scipy.special import chdtrc

    for name, fitted in fits.items():
        _check_has_likelihood(name, fitted)
    names = sorted(fits, key=lambda name: fits[name].statistics.parameters)
    nested = [False]
    for small, large in pairwise(names):
        both = f"{small!r} and {large!r}"
        _check_same_data(both, fits[small], fits[large])
        reason = why_not_nested(both, fits[small], fits[large])
        nested.append(reason is None)
        # Distributions that are not nested are often set side by side for their aic alone.
        if reason and fits[small].statistics.likelihood == "partial":
            raise ValueError(
                f"{small!r} is not a special case of {large!r}: {reason}. A likelihood-ratio test "
                "needs nested models. Compare others by their aic."
            )
    statistics = [fits[name].statistics for name in names]
    table = pd.DataFrame(
        {
            "log_likelihood": [each.total_log_likelihood for each in statistics],
            "parameters": [each.parameters for each in statistics],
            "aic": [each.aic for each in statistics],
        },
        index=pd.Index(names, name="model"),
    )
    table["statistic"] = (2 * table["log_likelihood"].diff()).clip(lower=0).where(nested)
    table["df"] = table["parameters"].diff().where(nested)
    table["p"] = chdtrc(table["df"], table["statistic"])
    return table


def _check_has_likelihood(name: str, fitted: FittedModel) -> None:
    statistics = fitted.statistics
    if statistics.likelihood is None:
        if fitted.kind == "cox":
            raise ValueError(f"{name!r} was saved before files kept the likelihood. Fit it again.")
        raise ValueError(f"{name!r} has no likelihood. Compare Cox fits, or parametric ones.")
    if statistics.options.variance == "robust":
        raise ValueError(
            f"{name!r} has robust errors, and with weights or dependent events a likelihood ratio "
            "is not chi-square. Use the robust Wald tests of the larger fit's term_tests()."
        )
    if (fitted.increments.group < 0).any():
        raise ValueError(
            f"{name!r} has had transitions removed. Compare the fits as they were made."
        )


def _check_same_data(both: str, small: FittedModel, large: FittedModel) -> None:
    one, other = small.statistics, large.statistics
    if one.likelihood != other.likelihood:
        raise ValueError(
            f"Of {both}, one has a partial likelihood and the other a full one. Compare Cox fits "
            "with Cox fits, and parametric fits with parametric fits."
        )
    if one.fingerprint != other.fingerprint:
        counts = [f"{s.subjects:,} subjects with {s.events.sum():,} events" for s in (one, other)]
        remedy = "fit both to histories.query('x.notna()')"
        if one.likelihood == "partial":
            remedy += (
                "; or, to drop rows only where x is needed, add offset(0 * x) to the smaller "
                "formula for those transitions"
            )
        raise ValueError(
            f"{both} were fitted to different rows or weights ({' and '.join(counts)}). If "
            f"missing values of some x made the difference, {remedy}."
        )
    settings = {"clock": [fitted.attributes["clock"] for fitted in (small, large)]}
    if one.likelihood == "partial":
        # These decide who is compared with whom, and so what the likelihood is a product of.
        settings["ties"] = [str(s.options.ties) for s in (one, other)]
        settings["strata"] = [str(sorted(fitted.design.strata.levels)) for fitted in (small, large)]
        settings["baselines"] = [_shared_baselines(fitted) for fitted in (small, large)]
    for option, (first, second) in settings.items():
        if first != second:
            remedy = ", or use shared_baseline_test()" if option == "baselines" else ""
            raise ValueError(
                f"{both} differ in {option}=, so their likelihoods cannot be compared. Fit both "
                f"with the same{remedy}."
            )


def _shared_baselines(fitted: FittedModel) -> str:
    groups = fitted.statistics.groups
    return str(sorted(sorted(fitted.transitions[k] for k in group.members) for group in groups))
