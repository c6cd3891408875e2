"""Aalen's regression for the time spent in one state, with censoring weights."""

from numbers import Integral
from typing import Any

import numpy as np

from ..._labels import find_state
from ..._messages import check_seed, warn
from ...design.model_data import ModelData, in_rows
from ...histories.histories import Histories
from .bootstrap import bootstrap
from .model import WaitingModel
from .regressions import Problem, exit_model, problem_of
from .weights import NonPositiveWeights, Solution, solve

EXTREME_WEIGHT = 50.0


def fit_waiting_time(
    histories: Histories,
    *,
    state: Any,
    formula: str = "1",
    censoring: str | None = "from_state",
    draws: int = 200,
    seed: int | None = 0,
    max_weight: float | None = None,
    progress: bool = False,
) -> WaitingModel:
    """The options are those of ``msxr.waiting_time``."""
    ModelData.of(histories)  # refuses what is not Histories
    if not isinstance(draws, Integral) or draws < 0 or draws == 1:
        raise ValueError(f"draws={draws!r} must be a whole number: 0, or at least 2.")
    if seed is not None:
        check_seed(seed)
    if max_weight is not None and (censoring is None or not max_weight >= 1):
        raise ValueError(f"max_weight={max_weight!r} must be at least 1, and needs censoring=.")
    cap = np.inf if max_weight is None else float(max_weight)
    index = find_state(state, histories.states)
    exits, design, data = exit_model(histories, index, formula)
    problem = problem_of(histories, data, exits, censoring, cap)
    found, rows = _solve(problem, data), data.rows
    least, greatest, total, squares = found.weights.T
    began = np.append(True, (np.diff(rows.subject) != 0) | (np.diff(rows.entered) != 0))
    return WaitingModel(
        state=histories.states[index],
        formula=formula,
        censoring="" if censoring is None else censoring.strip() or "1",
        design=design,
        time=exits.risk.times,
        increments=found.increments,
        draws=bootstrap(problem, int(draws), seed, progress=progress),
        estimable=found.estimable,
        at_risk=exits.risk.count(),
        effective_at_risk=total**2 / squares,
        least_weight=least,
        greatest_weight=greatest,
        max_weight=cap,
        truncated=len(np.unique(rows.subject[found.peak > cap])),
        subjects=problem.subjects,
        stays=int(began.sum()),
        exits=int(exits.event.sum()),
        longest=float(data.stop.max()),
        time_unit=histories.time_unit,
    )


def _solve(problem: Problem, data: ModelData) -> Solution:
    """The fit to the data themselves, naming the subjects whose weights need attention."""
    where = in_rows(data.rows)
    remedy = "Simplify censoring=, or truncate the weights with max_weight=."
    try:
        found = solve(problem, np.ones(problem.subjects), report=True)
    except NonPositiveWeights as error:
        raise ValueError(
            "The censoring model leaves no positive probability of staying uncensored, and so no "
            f"positive weight, {where(error.args[0])}. {remedy}"
        ) from None
    if not found.estimable.any():
        raise ValueError(
            "At no exit time do those at risk determine every coefficient. Simplify formula=."
        )
    if np.isinf(problem.max_weight) and (extreme := found.peak > EXTREME_WEIGHT).any():
        since = problem.exits.risk.times[found.weights[:, 1] > EXTREME_WEIGHT][0]
        warn(
            f"Censoring weights pass {EXTREME_WEIGHT:g} from waiting time {since:.4g} on, and "
            f"reach {found.peak.max():.4g}, {where(extreme)}. Later estimates rest on few "
            f"subjects. {remedy}"
        )
    return found
