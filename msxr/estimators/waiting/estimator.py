"""Aalen's regression for the time spent in one state, with censoring weights."""

from numbers import Integral

import numpy as np

from ..._labels import find_state
from ..._limits import WORK_BYTES
from ..._messages import Where, check_limit, check_seed, check_whole_number, warn
from ..._progress import Advance, track
from ..._threads import thread_count
from ..._types import State
from ...design.model_data import Missing, ModelData, in_rows
from ...histories.histories import Histories, rows_of
from ...histories.rows import NO_TRANSITION
from ..common.dropped import DroppedRows
from .bootstrap import bootstrap
from .model import WaitingModel
from .regressions import WaitingData, censoring_model, exit_model, with_known_weights
from .weights import NonPositiveWeights, WaitingSolution, operations, solve

EXTREME_WEIGHT = 50.0
_SECONDS_PER_OPERATION = 3e-10
_SHARE_IN_A_DRAW = 1 - np.exp(-1)  # of the subjects; the others cost that draw nothing


def fit_waiting_time(
    histories: Histories,
    *,
    from_state: State,
    formula: str,
    censoring: str | None,
    draws: int,
    seed: int | None,
    max_weight: float | None,
    missing: Missing,
    progress: bool | None,
) -> WaitingModel:
    """The options are those of ``msxr.waiting_time``."""
    every_row = ModelData.of(histories, missing=missing).rows  # This checks both arguments.
    _check_options(censoring, draws, seed, max_weight)
    cap = np.inf if max_weight is None else float(max_weight)
    state_number = find_state(from_state, histories.states)
    if missing == "drop" and censoring is not None:
        histories = with_known_weights(histories, censoring)
    exits, design, terms, longest = exit_model(histories, state_number, formula, missing)
    size = 8.0 * draws * len(exits.sets.times) * exits.matrix.shape[1]
    check_limit("Bytes of the draws", size, WORK_BYTES, "Use fewer draws.")
    rows = rows_of(histories)
    censorings = None if censoring is None else censoring_model(histories, censoring)
    data = WaitingData.of(rows, exits, censorings, cap)

    # Progress is counted in fits, of which a bootstrap draw is a part.
    work, draw_cost = operations(data).sum(), _SHARE_IN_A_DRAW / thread_count()
    total = work * (1 + draws * draw_cost)
    seconds = total * _SECONDS_PER_OPERATION
    with track("Waiting-time regression", total=total, seconds=seconds, show=progress) as advance:
        solution = _solve(data, in_rows(rows, exits.position), advance)
        refits = bootstrap(data, int(draws), seed, lambda done: advance(done * work * draw_cost))

    least, greatest, weight_sum, squared_sum = solution.summary.T
    begins_stay = np.append(True, (np.diff(exits.subject) != 0) | (np.diff(data.entered) != 0))
    destinations = every_row.destination[every_row.origin == state_number]
    exit_count = int(exits.event.sum())
    return WaitingModel(
        state=histories.states[state_number],
        formula=formula,
        censoring="" if censoring is None else censoring.strip() or "1",
        design=design,
        terms=terms,
        time=exits.sets.times,
        increments=solution.increments,
        draws=refits,
        estimable=solution.estimable,
        at_risk=exits.sets.count(),
        effective_at_risk=weight_sum**2 / squared_sum,
        least_weight=least,
        greatest_weight=greatest,
        max_weight=cap,
        truncated=len(np.unique(exits.subject[solution.peak > cap])),
        subjects=data.subjects,
        stays=int(begins_stay.sum()),
        exits=exit_count,
        dropped=DroppedRows(
            rows=len(destinations) - len(exits.subject),
            events=int((destinations != NO_TRANSITION).sum()) - exit_count,
        ),
        longest=longest,
        time_unit=histories.time_unit,
    )


def _check_options(
    censoring: str | None, draws: int, seed: int | None, max_weight: float | None
) -> None:
    if not isinstance(draws, Integral) or draws != 0:
        check_whole_number("draws", draws, 2, because=", or 0 for no errors")
    if seed is not None:
        check_seed(seed)
    if max_weight is not None and (censoring is None or not max_weight >= 1):
        raise ValueError(f"max_weight={max_weight!r} must be at least 1, and needs censoring=.")


def _solve(data: WaitingData, where: Where, advance: Advance) -> WaitingSolution:
    """The fit to the data themselves, naming the subjects whose weights need attention."""
    remedy = "Simplify censoring=, or truncate the weights with max_weight=."
    try:
        solution = solve(data, np.ones(data.subjects), advance, summarise=True)
    except NonPositiveWeights as error:
        raise ValueError(
            "The censoring model leaves no positive probability of staying uncensored, and so no "
            f"positive weight, {where(error.args[0])}. {remedy}"
        ) from None
    if not solution.estimable.any():
        raise ValueError(
            "At no exit time do those at risk determine every coefficient. Simplify formula=."
        )
    is_extreme = solution.peak > EXTREME_WEIGHT
    if np.isinf(data.max_weight) and is_extreme.any():
        since = data.exits.sets.times[solution.summary[:, 1] > EXTREME_WEIGHT][0]
        warn(
            f"Censoring weights pass {EXTREME_WEIGHT:g} from waiting time {since:.4g} on, and "
            f"reach {solution.peak.max():.4g}, {where(is_extreme)}. Later estimates rest on few "
            f"subjects. {remedy}"
        )
    return solution
