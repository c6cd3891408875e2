"""Graphs whose states come in any order, against the literal product and its derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from msxr.engine.increments import Baseline, Covariates, Increments
from msxr.engine.query import Query
from msxr.engine.solver import Solver

STATES, JUMPS = 5, 3
BETA, Z = 0.3, 0.8


def random_model(rng, *, loops, exponential):
    """Each transition has one coefficient. The jumps' sizes call for series of many degrees."""
    order = rng.permutation(STATES)
    pairs = [(i, j) for i in range(STATES) for j in range(i + 1, STATES)]
    pairs = [(i, j) for i, j in pairs if j == i + 1 or rng.random() < 0.4] + [(3, 1)] * loops
    baselines = []
    for k in range(len(pairs)):
        times = np.sort(rng.choice(8, JUMPS, replace=False)) + 1.0
        jumps = 0.2 * 0.4 ** times[:, None] * rng.uniform(1, 2, (JUMPS, 1))
        mean = rng.normal(size=(JUMPS, 1))
        baselines.append(
            Baseline(
                times,
                jumps,
                np.arange(JUMPS),
                jumps / 2,
                np.array([k]),
                mean,
                exponential=exponential,
            )
        )
    return Increments(
        STATES,
        order[np.array(pairs)],
        group=np.arange(len(pairs)),
        baselines=(tuple(baselines),),
        component=np.zeros(len(pairs), dtype=int),
        coefficients=np.full(len(pairs), BETA),
        root=0.2 * np.eye(len(pairs)),
        multiplicative=True,
    )


def literal_products(model, shocks, spans):
    """``shocks`` (transitions, 1 + jumps) move each coefficient and jump, in standard errors."""
    steps = np.zeros((9, STATES, STATES), dtype=complex)
    for (i, j), baseline, shock in zip(model.transitions, model.baselines[0], shocks, strict=True):
        score = BETA * Z + 0.2 * shock[0] * (Z - baseline.mean[:, 0])
        amounts = (baseline.jumps[:, 0] + baseline.noise[:, 0] * shock[1:]) * np.exp(score)
        steps[baseline.times.astype(int), i, j] += amounts
        steps[baseline.times.astype(int), i, i] -= amounts
    steps = expm(steps) if model.baselines[0][0].exponential else np.eye(STATES) + steps
    identity = np.eye(STATES)
    return np.array(
        [np.linalg.multi_dot([identity, identity, *steps[s + 1 : t + 1]]) for s, t in spans]
    )


@pytest.mark.parametrize("exponential", [False, True])
@pytest.mark.parametrize("loops", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_estimates_and_errors(seed, loops, exponential):
    model = random_model(np.random.default_rng(seed), loops=loops, exponential=exponential)
    count, first = len(model.transitions), model.transitions[0, 0]
    profile = Covariates(np.zeros(1, int), constant=dict.fromkeys(range(count), np.full((1, 1), Z)))
    # From one state, from all of them, and backwards from one time.
    for starts, times, rows in [
        ([0], [2, 3, 4, 8], [first]),
        ([1], [4, 5, 6, 7, 8], range(STATES)),
        ([0, 2, 3, 6], [8], range(STATES)),
    ]:
        spans = [(start, time) for start in starts for time in times]
        # An imaginary step gives a derivative without any cancellation.
        steps = 1e-20j * np.eye(count * (1 + JUMPS)).reshape(-1, count, 1 + JUMPS)
        products = np.array([literal_products(model, step, spans)[:, rows] for step in steps])
        se = np.linalg.norm(products.imag * 1e20, axis=0)

        identity = np.eye(STATES)
        query = Query(
            "probability", np.array(starts, float), np.array(times, float), identity[rows], identity
        )
        value, variance, _ = Solver(model, query).moments([profile])
        assert_allclose(value.reshape(se.shape), products[0].real, atol=1e-11)
        assert_allclose(np.sqrt(np.abs(variance)).reshape(se.shape), se, atol=2e-10)
