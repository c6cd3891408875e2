"""The log-rank test of equal hazards in several groups."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from ..._limits import WORK_BYTES
from ..._messages import check_limit, listed, warn
from .life_table import LifeTable


def log_rank(table: LifeTable, rho: float, start: float) -> xr.Dataset:
    groups = table.groups()
    if len(groups) < 2:
        raise ValueError("A log-rank test compares groups. Fit with by=, on two or more levels.")
    if not 0 <= rho < np.inf:
        raise ValueError(f"rho={rho!r} must be zero or positive.")
    times = np.unique(table.time[(table.events > 0) & (table.time > start)])
    size = 8 * len(times) * len(groups)
    check_limit("Bytes of groups by event times", size, WORK_BYTES, "Use fewer groups.")
    events, exposure = np.zeros((2, len(groups), len(times)))
    for index, group in enumerate(groups):
        curve = table.curve(group, start)
        events[index, np.searchsorted(times, curve.time)] = curve.events
        exposure[index] = table.number_at_risk(group, times)
    total, at_risk = events.sum(axis=0), exposure.sum(axis=0)
    weight = np.append(1.0, np.cumprod(1 - total / at_risk))[:-1] ** rho
    share = exposure / at_risk
    spread = weight**2 * total * (at_risk - total) / np.maximum(at_risk - 1, 1)
    covariance = np.diag(share @ spread) - (share * spread) @ share.T
    observed, expected = events @ weight, share @ (weight * total)
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * spread.sum()
    if not kept.any():
        raise ValueError(
            "There is nothing to test: at no event time are two groups at risk with a survivor."
        )
    if kept.sum() < len(groups) - 1:
        warn(
            f"Not all of the groups {listed(table.levels)} are at risk together at an event time, "
            f"so the test has {kept.sum()} degrees of freedom and not {len(groups) - 1}."
        )
    statistic = (((observed - expected) @ vectors[:, kept]) ** 2 / values[kept]).sum()
    variables = {
        "observed": (table.by, observed),
        "expected": (table.by, expected),
        "statistic": statistic,
        "df": kept.sum(),
        "p_value": chdtrc(kept.sum(), statistic),
    }
    return xr.Dataset(variables, {table.by: table.levels}, {"rho": float(rho)})
