"""The likelihood of panel data, against closed forms and a literal product of SciPy's matrices."""

from math import exp, factorial, log

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import msxr
from msxr.estimators.panel import likelihood
from msxr.estimators.panel.intervals import VisitIntervals, cut, moves_of, segments_of
from msxr.estimators.panel.kernel import run_likelihoods
from msxr.histories.panel.panel import scheme_of, visits_of
from tests.panels import cav

CHAIN = {1: [2], 2: [3], 3: [4], 4: [5]}
# State 3 is entered at a known time and then left again.
SURGERY = {1: [2, 3, 4], 2: [1, 3, 4], 3: [4]}


def kernel_for(visits, breaks=(), **options):
    """One subject's log-likelihood and slopes, as a function of each segment's log rates."""
    table = pd.DataFrame(visits, columns=["time", "state"]).assign(id=1)
    panel = msxr.Panel.from_long(table, **options)
    intervals = VisitIntervals.of(visits_of(panel), scheme_of(panel))
    cuts = cut(intervals.start, intervals.stop, np.array(breaks, dtype=float))
    moves, segments = moves_of(scheme_of(panel)), segments_of(intervals, cuts)

    def evaluate(log_rates):
        by_run, slopes = run_likelihoods(moves, segments, np.exp(log_rates))
        return by_run.sum(), slopes

    return evaluate


def differences(function, values, step=1e-5):
    slopes = np.empty(values.shape)
    for place in np.ndindex(values.shape):
        change = np.zeros(values.shape)
        change[place] = step
        slopes[place] = (function(values + change) - function(values - change)) / (2 * step)
    return slopes


@pytest.mark.parametrize("rate", [1e-30, 1e-6, 0.7, 23.0, 25.0, 400.0])
def test_equal_rates_give_poisson_probabilities(rate):
    # The generator has one eigenvalue four times over, and cannot be diagonalised.
    evaluate = kernel_for([(0, 1), (1, 4)], transitions=CHAIN)
    value, slopes = evaluate(np.full((1, 4), log(rate)))
    assert value == pytest.approx(3 * log(rate) - rate - log(factorial(3)), rel=1e-12)
    # Given three moves, each of the four stays has a quarter of the time on average.
    np.testing.assert_allclose(slopes[0], np.array([1, 1, 1, 0]) - rate / 4, rtol=1e-10)


@pytest.mark.parametrize("fast", [1e3, 1e12])
def test_a_slow_rate_keeps_its_digits_beside_fast_ones(fast):
    # States 1 and 2 swap so quickly that half of the time is spent in each.
    evaluate = kernel_for([(0, 1), (2, 2)], transitions={1: [2], 2: [1, 3]})
    value, slopes = evaluate(np.log([[fast, fast, 0.3]]))
    close = {"abs": 1 / fast + 1e-13}
    assert value == pytest.approx(log(0.5 * exp(-0.3)), **close)
    assert slopes[0] == pytest.approx([0.5 - 0.15, -0.5 + 0.15, -0.3], **close)


@pytest.mark.parametrize("size", [0.3, 20.0])
def test_sets_pieces_and_dated_entries_match_a_literal_product(size):
    visits = [(0, 1), (1, "?"), (2.5, "?"), (3, 2), (4, "?"), (4.4, 3), (5, 3), (5, 4)]
    evaluate = kernel_for(
        visits, breaks=[2, 3, 4.2], transitions=SURGERY, exact=[3, 4], censored="?"
    )
    ends = [(a - 1, b - 1) for a, targets in SURGERY.items() for b in targets]
    alive, only = np.diag([1.0, 1, 1, 0]), [np.diag(row) for row in np.eye(4)]
    # Each segment's length, and what is seen at its end: a set of states, or the state entered.
    steps = [(1, alive), (1, np.eye(4)), (0.5, alive), (0.5, only[1]), (1, alive)]
    steps += [(0.2, np.eye(4)), (0.2, 2), (0.6, only[2]), (0, 3)]

    def literal(log_rates):
        vector = np.eye(4)[0]
        for (length, seen), rates in zip(steps, np.exp(log_rates), strict=True):
            flows = np.zeros((4, 4))
            flows[tuple(zip(*ends, strict=True))] = rates
            generator = flows * [1, 1, 0, 1] - np.diag(flows.sum(axis=1))
            vector = vector @ expm(generator * length)
            vector = vector @ (flows @ only[seen] if isinstance(seen, int) else seen)
        return log(vector.sum())

    log_rates = np.random.default_rng(1).normal(-1, 0.5, (len(steps), len(ends)))
    log_rates[:, [0, 3]] += np.log(size) + 2
    value, slopes = evaluate(log_rates)
    assert value == pytest.approx(literal(log_rates), rel=1e-11)
    np.testing.assert_allclose(slopes, differences(literal, log_rates), atol=1e-7)


def test_a_label_may_include_an_exact_absorbing_state():
    visits, graph = [(0, 1), (2, "ill or dead")], {1: [2, 3], 2: [3]}
    evaluate = kernel_for(visits, transitions=graph, exact=3, censored={"ill or dead": [2, 3]})
    assert evaluate(np.log([[0.3, 0.1, 0.5]]))[0] == pytest.approx(log(1 - exp(-0.8)))


def test_overflowing_rates_are_impossible_and_do_no_harm():
    evaluate = kernel_for([(0, 1), (1, 2)], transitions={1: [2], 2: [1]})
    for log_rate in (100.0, np.inf, np.nan):
        assert evaluate(np.array([[log_rate, 0.0]]))[0] == -np.inf


def test_batches_change_nothing(monkeypatch):
    def fitted():
        breaks = {(1, 2): [4]}
        distribution = {pair: "exponential" for pair in cav().transitions}
        distribution["1", "2"] = "piecewise"
        return msxr.parametric(cav(), common="dage", distribution=distribution, breaks=breaks)

    whole = fitted()
    monkeypatch.setattr(likelihood, "_BATCH_CELLS", 2_000)
    pd.testing.assert_frame_equal(fitted().summary(), whole.summary(), rtol=1e-4)
