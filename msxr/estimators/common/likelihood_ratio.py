"""Likelihood-ratio tests between nested fits, and the checks that make them valid."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._labels import Transition
from ..._messages import arrow, listed
from ...design.model_data import ModelData
from ..fitted_model import FittedModel

# A larger model may fall short of a smaller one by this share of the log likelihood, by rounding.
_ROUNDING = 1e-9
_MOST_ROWS_CHECKED = 5000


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
        reason = _why_not_nested(fits[small], fits[large])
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


def _why_not_nested(small: FittedModel, large: FittedModel) -> str | None:
    """A reason, if one can be found. Without the rows only the covariates' names are compared."""
    if small.statistics.parameters == large.statistics.parameters:
        return "they have the same number of parameters"
    if small.statistics.likelihood == "full" and not _has_special_distributions(small, large):
        return "its distributions are no special cases of the larger model's"
    for k, transition in enumerate(small.transitions):
        in_large = large.design.variables_of(large.transitions.index(transition))
        only_small = small.design.variables_of(k) - in_large
        spanned = _is_spanned(small, large, k)
        if spanned is False or (spanned is None and only_small):
            what = listed(sorted(only_small)) if only_small else "a term"
            return f"for {arrow(transition)!r} it has {what}, which the larger model lacks"
    least, most = (fitted.statistics.total_log_likelihood for fitted in (small, large))
    if most < least - _ROUNDING * max(abs(least), 1e3):
        return "its likelihood is the higher, though it has fewer parameters"
    return None


def _has_special_distributions(small: FittedModel, large: FittedModel) -> bool:
    def by_transition(fitted: FittedModel) -> dict[Transition, tuple[str, ...]]:
        pairs = zip(fitted.statistics.groups, fitted.statistics.families, strict=False)
        return {fitted.transitions[k]: family for group, family in pairs for k in group.members}

    ours, theirs = by_transition(small), by_transition(large)
    return bool(ours) and all(family[0] in theirs.get(t, ()) for t, family in ours.items())


def _is_spanned(small: FittedModel, large: FittedModel, k: int) -> bool | None:
    """Whether a transition's columns in one Cox model are combinations of those in the other.

    None means that it cannot be told: the rows were not saved, or are laid out differently.
    """
    data = large.data
    if data is None or small.data is None or large.statistics.likelihood != "partial":
        return None
    same_rows = small.transitions == large.transitions and all(
        np.array_equal(ours[small.data.rows_by_transition[k]], theirs[data.rows_by_transition[k]])
        for ours, theirs in ((small.data.stop, data.stop), (small.data.start, data.start))
    )
    if not same_rows or len(data.strata) > 1:
        return None
    wanted, given = _columns_of(small, small.data, k), _columns_of(large, data, k)
    if not wanted.size:
        return True
    given = np.column_stack([np.ones(len(given)), given])
    given /= np.maximum(np.linalg.norm(given, axis=0), np.finfo(float).tiny)
    left = wanted - given @ np.linalg.lstsq(given, wanted, rcond=None)[0]
    return bool((np.linalg.norm(left, axis=0) <= 1e-6 * np.linalg.norm(wanted, axis=0)).all())


def _columns_of(fitted: FittedModel, data: ModelData, k: int) -> NDArray:
    """A transition's columns of every period, at evenly spaced rows."""
    matrices = []
    for block in fitted.design.constant:
        if k in block.members:
            member = data.episodes(block.members).member
            matrix = fitted.design.matrix(data, block)[member == block.members.index(k)]
            matrices.append(matrix[:: len(matrix) // _MOST_ROWS_CHECKED + 1])
    return np.hstack(matrices)
