"""Tables that describe a parametric fit, and help to choose its families."""

import numpy as np
import pandas as pd

from ..._messages import arrow
from ..common.summaries import with_dropped
from ..fitted_model import FittedModel
from .estimator import TransitionStatistics
from .model import curves_of, without_curves


def coefficient_table(fitted: FittedModel, level: float) -> pd.DataFrame:
    """Each family's own parameters, followed by the effects of its covariates."""
    table = fitted.statistics.coefficients.with_limits(level)
    families = {
        arrow(transition): None if curve is None else curve.family
        for transition, curve in zip(fitted.transitions, curves_of(fitted), strict=True)
    }
    distributions, acts_on, logged = [], [], []
    for heading, term in fitted.statistics.coefficients.labels:
        family = families.get(heading)
        distributions.append("" if family is None else family.label)
        if family is None:
            # Either the transition has no events, or the heading is that of a common coefficient.
            acts_on.append("" if heading in families else "hazard")
        else:
            acts_on.append("" if term in family.terms else family.acts_on)
        is_curves = family is not None and term in family.terms
        logged.append(family.logged[family.terms.index(term)] if family and is_curves else True)
    table.insert(1, "estimate", table["coefficient"])
    with np.errstate(over="ignore"):
        natural = ["estimate", "lower", "upper"]
        table[natural] = np.where(np.c_[logged], np.exp(table[natural]), table[natural])
    # That a level or a scale is zero is no hypothesis that anyone holds.
    table.loc[np.array(acts_on) == "", ["z", "p"]] = np.nan
    table.insert(0, "distribution", distributions)
    table.insert(1, "acts_on", acts_on)
    return with_dropped(without_curves(fitted), table)


def criteria_table(fitted: FittedModel) -> pd.DataFrame:
    statistics = fitted.statistics
    if not isinstance(statistics, TransitionStatistics):
        raise ValueError(
            "This fit's likelihood is not a product over its transitions. Use its log_likelihood "
            "and aic, or msxr.compare."
        )
    curves, log_likelihood = curves_of(fitted), statistics.log_likelihood
    parameters = np.array([len(c.parameters) + len(c.columns) if c else 0 for c in curves])
    columns = {
        "distribution": [curve.family.label if curve else "" for curve in curves],
        "subjects": statistics.at_risk.astype(int),
        "events": statistics.events[0],
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": np.log(np.maximum(statistics.at_risk, 1)) * parameters - 2 * log_likelihood,
        "note": statistics.notes,
    }
    return pd.DataFrame(columns, index=pd.Index(map(arrow, fitted.transitions), name="transition"))
