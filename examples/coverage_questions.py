"""What coverage_study.py asks of a fit, each question beside its true answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from known_truth import BREAK, STATES, IllnessDeath, constant, scores

PROFILE, REFERENCE = {"x": 1, "w": 0.7}, {"x": 0, "w": 0.7}
WELL, ILL, DEAD = range(3)
ONSET = ("well", "ill")
MEASURES = ["brier", "scaled_brier", "auc"]


class Question(NamedTuple):
    ask: Callable  # From a fit and its cohort to an array (cell, 4), as `_cells` makes it.
    truth: Callable  # From a process to {cell: true value}.


def _cells(result, variable):
    """Each estimate, its standard error, and its limits on the variable's default scale."""
    result = result.msxr.interval()
    names = [variable + suffix for suffix in ("", "_se", "_lower", "_upper")]
    return np.column_stack([result[name].values.ravel() for name in names])


def _coefficients(fit, transition, terms):
    """As `_cells`, from a summary whose limits are those of a ratio."""
    rows = fit.summary().loc[transition].loc[terms]
    with np.errstate(divide="ignore"):
        return np.column_stack([rows[["coefficient", "se"]], np.log(rows[["lower", "upper"]])])


def probabilities(from_state, to_states, start, time, origin="start"):
    def ask(fit, _):
        result = fit.predict(
            PROFILE, times=time, from_state=from_state, to_state=to_states, **{origin: start}
        )
        return _cells(result, "probability")

    def truth(process):
        row = process.path(PROFILE, start, time)[-1, STATES.index(from_state)]
        return {f"{from_state} {start} → {to} {time}": row[STATES.index(to)] for to in to_states}

    return Question(ask, truth)


def recoveries(start, times):
    def ask(fit, _):
        return _cells(fit.cumulative_hazard(times, start=start), "cumulative_hazard")

    def truth(process):
        first, *later = process.cumulative(PROFILE, [start, *times])[:, ILL, WELL]
        return {f"recovery, {start} to {t}": a - first for t, a in zip(times, later, strict=True)}

    return Question(ask, truth)


def _time_ill(fit, _):
    result = fit.time_in_state(PROFILE, times=4, from_state="well", to_state="ill")
    return _cells(result, "time_in_state")


def _contrast(fit, _):
    result = fit.contrast(PROFILE, REFERENCE, times=4, from_state="well", to_state="dead")
    return _cells(result, "difference")


def _true_contrast(process):
    difference = process.path(PROFILE, 0, 4) - process.path(REFERENCE, 0, 4)
    return {"dead 4, x = 1 less x = 0": difference[-1, WELL, DEAD]}


def _standardised(fit, cohort):
    result = fit.standardize(
        cohort.to_long().drop_duplicates("id")[["w"]],
        profiles={"x": 1},
        sampling=True,
        times=4,
        from_state="well",
        to_state="dead",
        chunks=None,
    )
    return _cells(result, "probability")


def _waiting(fit, _):
    result = fit.cumulative_coefficients(times=2).isel(term=[0, 1])
    return _cells(result, "cumulative_coefficient")


def _true_waiting(process):
    base, with_x = (-process.cumulative({"x": x, "w": 0}, [2])[0, ILL, ILL] for x in (0, 1))
    return {"intercept at wait 2": base, "x at wait 2": with_x - base}


def _mean_count(fit, _):
    result = fit.expected_transitions(PROFILE, times=4, from_state="well")
    return _cells(result.sel(transition="well -> well"), "expected_transitions")


def _scores(fit, cohort):
    cohort = cohort.assign(centile=lambda rows: (100 * rows["w"]).astype(int))
    result = fit.score(cohort, times=4, from_state="well", start=0, to_state=["ill", "dead"])
    return np.concatenate([_cells(result[[name, f"{name}_se"]], name) for name in MEASURES])


def _true_scores(process):
    """The model that is scored has the intensities of `constant`, whatever the process."""
    by_state = {
        state: scores(IllnessDeath(constant).chances(state, 4), process.chances(state, 4))
        for state in ("ill", "dead")
    }
    return {f"{name}, {state} 4": by_state[state][name] for name in MEASURES for state in by_state}


FROM_WELL = probabilities("well", ["ill", "dead"], 0, 4)
BEYOND_FOLLOW_UP = probabilities("well", ["ill", "dead"], 0, 9)
MARKOV = [FROM_WELL, probabilities("ill", ["well"], 1, 3)]
SEMI_MARKOV = [FROM_WELL, probabilities("ill", ["well"], 1, 3, origin="elapsed")]
TIME_ILL = Question(
    _time_ill, lambda process: {"time ill by 4": process.time_in_state(PROFILE, 4)[WELL, ILL]}
)
CONTRAST = Question(_contrast, _true_contrast)
STANDARDISED = Question(
    _standardised,
    lambda process: {"dead 4, standardised to x = 1": process.average(1, 4)[WELL, DEAD]},
)
SURVIVAL = [
    Question(
        lambda fit, _: _cells(fit.survival([1, 4]), "survival"),
        lambda process: {
            f"alive {time}": 1 - process.path(PROFILE, 0, time)[-1, WELL, DEAD] for time in (1, 4)
        },
    ),
    Question(
        lambda fit, _: _cells(fit.restricted_mean(4), "restricted_mean"),
        lambda process: {"time alive by 4": 4 - process.time_in_state(PROFILE, 4)[WELL, DEAD]},
    ),
]
WAITING = Question(_waiting, _true_waiting)
EFFECT = Question(
    lambda fit, _: _coefficients(fit, "well -> ill", ["x"]),
    lambda process: {"coefficient of x": process.log_hazard_ratio(ONSET, 0, 4)},
)
EFFECT_ON_TIME = Question(
    EFFECT.ask, lambda process: {"coefficient of x": process.log_time_ratio(ONSET)}
)
EFFECT_BY_PERIOD = Question(
    lambda fit, _: _coefficients(fit, "well -> ill", [f"x (t <= {BREAK})", f"x (t > {BREAK})"]),
    lambda process: {
        "early coefficient of x": process.log_hazard_ratio(ONSET, 0, BREAK),
        "late coefficient of x": process.log_hazard_ratio(ONSET, BREAK, 4),
    },
)
SUBDISTRIBUTION = [
    Question(
        lambda fit, _: _cells(fit.predict(PROFILE, times=4), "probability"),
        lambda process: {"incidence 4": process.incidence(PROFILE, 4)},
    ),
    Question(EFFECT.ask, lambda process: {"coefficient of x": process.effect_of_x}),
]
MEAN_COUNT = Question(
    _mean_count,
    lambda process: {"mean count 4": (process.mean_count(0, 4) + process.mean_count(1, 4)) / 2},
)
MEAN_COUNT_WITH_X = Question(
    _mean_count, lambda process: {"mean count 4": process.mean_count(1, 4)}
)
CUMULATIVE_RATE = Question(
    lambda fit, _: _cells(fit.cumulative_hazard(4), "cumulative_hazard"),
    lambda process: {"cumulative rate 4": 4 * (process.rate(0) + process.rate(1)) / 2},
)
RATE_RATIO = Question(
    lambda fit, _: _coefficients(fit, "well -> well", ["x"]),
    lambda process: {"coefficient of x": process.effect_of_x},
)
SCORES = Question(_scores, _true_scores)
