"""``msxr.markov_test``: its options, and its labelled result."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._labels import find_transition
from .._messages import arrow, check_seed, check_whole_number, listed, warn
from .._progress import track
from .._times import align, numbers
from .._types import Times, TransitionName
from ..design import expressions
from ..design.formula import parse_terms
from ..design.model_data import Missing, ModelData
from ..estimators.cox.estimator import fit_cox
from ..estimators.nonparametric.markov import Adjustment, earlier_states, landmark_scores, summarise
from ..histories.histories import Histories, histories_from_rows
from ..histories.rows import NO_TRANSITION
from ..results.schema import describe
from .band_options import bootstrap_attributes

_DEFAULT_QUANTILES = np.linspace(0.05, 0.9, 18)
_LONG_NAMES = {
    "statistic": "mean over the landmarks of the chi-square statistic",
    "p": "p-value",
    "state_statistic": "mean over the landmarks of the absolute log-rank statistic",
    "state_p": "p-value for one earlier state",
    "chi_square": "chi-square statistic at a landmark",
    "z": "log-rank statistic at a landmark",
}


def markov_test(
    histories: Histories,
    *,
    transition: TransitionName | None = None,
    times: Times | None = None,
    formula: str = "1",
    missing: Missing = "raise",
    draws: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether an intensity depends on the states that subjects were in earlier.

    In a Markov process it does not. At each landmark time s, a log-rank test compares the later
    transitions of those who were in a given state just before s with those of everyone else. The
    statistics are averaged over the landmarks, and a wild bootstrap of the events gives the
    p-values (Titman and Putter, 2022).

    Parameters
    ----------
    histories : Histories
    transition : (from, to) pair or its label, optional
        By default, every transition that has events and whose origin can be entered from another
        state. Naming one drops that dimension.
    times : list, optional
        The landmarks. By default, the 5%, 10%, ..., 90% quantiles of the times of all transitions.
    formula : str
        Covariates of a Cox model for the transition. The test is then of the Markov property
        given those.
    missing : {"raise", "drop"}
        As in ``msxr.cox``.
    draws, seed : int
        Of the wild bootstrap. The smallest possible p-value is 1 / (draws + 1).

    Returns
    -------
    xarray.Dataset
        ``statistic`` and ``p`` by transition are the overall test, which averages ``chi_square``
        over ``time``. ``state_statistic`` and ``state_p`` test each earlier ``state`` by itself,
        and average the absolute value of ``z``. A positive ``z`` means that those who were in the
        state have the higher intensity. Where there is nobody to compare, ``z`` is NaN and counts
        as 0.

    Examples
    --------
    >>> test = msxr.markov_test(msxr.datasets.mgus2(), transition=("pcm", "death"))
    >>> bool(test.p < 0.05)
    True
    """
    data = ModelData.of(histories, missing=missing)
    check_whole_number("draws", draws, 1)
    check_seed(seed)
    tested, landmarks = _transitions(data, transition), _landmarks(data, times)
    states = np.unique(np.concatenate([earlier_states(data, k) for k in tested]))
    averages = np.full((2, len(tested), 1 + len(states)), np.nan)
    z = np.full((len(tested), len(landmarks), len(states)), np.nan)
    chi_square = np.full(z.shape[:2], np.nan)
    dropped = []
    with track("Markov test", total=len(tested) * (len(landmarks) + draws)) as advance:
        for index, k in enumerate(tested):
            adjustment = _adjustment(data, k, formula)
            if lost := len(data.episodes([k]).row) - len(adjustment.episodes.row):
                dropped.append(f"{lost:,} row(s) for {arrow(histories.transitions[k])}")
            scores = landmark_scores(data, k, landmarks, adjustment, advance)
            # Each transition has its own stream, so that testing it alone gives the same p.
            test = summarise(scores, np.random.default_rng([seed, k]), draws, advance)
            columns = np.searchsorted(states, earlier_states(data, k))
            averages[:, index, np.append(0, 1 + columns)] = test.statistic, test.p
            z[index][:, columns], chi_square[index] = test.z, test.chi_square

    labels = [arrow(histories.transitions[k]) for k in tested]
    statistic, p = averages
    if untested := [name for name, value in zip(labels, p[:, 0], strict=True) if np.isnan(value)]:
        warn(
            f"The tests of {listed(untested)} are NaN: at no event after a landmark do those at "
            "risk come from different states. Try other landmarks with times=."
        )
    variables = {
        "statistic": ("transition", statistic[:, 0]),
        "p": ("transition", p[:, 0]),
        "state_statistic": (("transition", "state"), statistic[:, 1:]),
        "state_p": (("transition", "state"), p[:, 1:]),
        "chi_square": (("transition", "time"), chi_square),
        "z": (("transition", "time", "state"), z),
    }
    coords = {"transition": labels, "time": landmarks, "state": np.array(histories.states)[states]}
    result = xr.Dataset(variables, coords, bootstrap_attributes(draws, seed))
    for name, long_name in _LONG_NAMES.items():
        result[name].attrs.update(long_name=long_name, units="1")
    result["state"].attrs["long_name"] = "state just before the landmark"
    if dropped:
        result.attrs["dropped"] = f"{', '.join(dropped)}, for missing values"
    describe(result, model="markov_test", formula=formula, time_unit=histories.time_unit)
    return result if transition is None else result.squeeze("transition")


def _transitions(data: ModelData, transition: TransitionName | None) -> list[int]:
    pairs, has_events = data.histories.transitions, data.events()[0] > 0
    testable = [k for k in range(len(pairs)) if has_events[k] and len(earlier_states(data, k)) > 1]
    needs = "has events and leaves a state that can be entered from another"
    if not testable:
        raise ValueError(f"The test needs a transition that {needs}. These histories have none.")
    if transition is None:
        return testable
    if (chosen := find_transition(transition, pairs)) not in testable:
        raise ValueError(
            f"The test needs a transition that {needs}. Choose from "
            f"{listed(pairs[k] for k in testable)}."
        )
    return [chosen]


def _landmarks(data: ModelData, times: Times | None) -> NDArray:
    if times is not None:
        return align(numbers("times", times), np.unique(data.stop))
    moves = data.stop[data.rows.destination != NO_TRANSITION]
    return np.unique(np.quantile(moves, _DEFAULT_QUANTILES, method="inverted_cdf"))


def _adjustment(data: ModelData, transition: int, formula: str) -> Adjustment:
    terms, histories = parse_terms(formula), data.histories
    if not terms:
        episodes = data.episodes([transition])
        return Adjustment(episodes, np.zeros((len(episodes.row), 0)), np.zeros(0))
    if any(expressions.is_offset(text) for term in terms for text in term):
        raise ValueError("The Markov test takes no offset. Give that term a coefficient.")
    pair = histories.transitions[transition]
    alone = histories_from_rows(data.rows, histories.states, [pair])
    fitted = fit_cox(alone, formula, ties="breslow", missing=data.missing)
    cox_data, coefficients = fitted.data_for("markov_test"), fitted.statistics.coefficients.value
    matrix = fitted.design.matrix(cox_data, fitted.design.constant[0])
    return Adjustment(cox_data.episodes([0]), matrix, coefficients[~np.isnan(coefficients)])
