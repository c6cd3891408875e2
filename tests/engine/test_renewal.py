"""The renewal equation against sums over paths, and its derivatives against differences."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cohorts import table

import msxr
from msxr.engine import renewal
from msxr.engine.query import Query
from msxr.engine.renewal.series import Algebra, Masses
from msxr.engine.solver import Solver

MODELS = {
    "aalen_johansen": msxr.aalen_johansen,
    "cox": lambda h, **options: msxr.cox(h, "x + w", **options),
    "shared": lambda h, **options: msxr.cox(h, "w + from_state", baselines="to_state", **options),
    "strata": lambda h, **options: msxr.cox(h, "w", strata="x", **options),
    "exponential": lambda h, **options: msxr.cox(h, "x + w", jumps="exponential", **options),
    "aalen": lambda h, **options: msxr.aalen(h, "x + w", **options),
    "without": lambda h, **options: msxr.cox(h, "w", **options).without(("well", "dead")),
}
QUANTITIES = [
    ("probability", 0.0),
    ("expected_transitions", 0.0),
    ("time_in_state", 0.0),
    ("time_in_state", 0.07),
]
STATES = 4
TIMES = np.array([9.0, 3.6, 17.25])


@cache
def estimate(model, step):
    """On the cohort with a loop, whose durations are whole numbers."""
    histories = msxr.Histories.from_long(table("recovery"))
    return MODELS[model](histories, clock="reset", step=step)._fitted


def profiles(found, x=(1.0, 0.0), w=(0.3, -0.5)):
    columns = {"x": np.array(x), "w": np.array(w)}
    return found.design.covariates({n: columns[n] for n in found.design.variables}, len(x))


def query(found, quantity, discount, *, elapsed=0.0, times=TIMES, sides=1):
    """Every starting state and a mixture; every column, and a weighted sum of them."""
    columns = sides * (len(found.transitions) if quantity == "expected_transitions" else STATES)
    initial = np.vstack([np.eye(STATES), [0.4, 0.3, 0.2, 0.1]])
    readout = np.vstack([np.eye(columns), np.linspace(-2, 5, columns)])
    starts = np.array([elapsed])
    return Query(quantity, starts, times, initial, readout, "none", discount, step=found.step)


def daily_increments(found, covariates, days):
    """(days + 1, transitions) for one profile, from the formulas of the models."""
    increments = found.increments
    amounts = np.zeros((days + 1, len(increments.transitions)))
    for k, group in enumerate(increments.group):
        if group < 0:
            continue
        baseline = increments.baselines[covariates.stratum[0]][group]
        x = np.eye(baseline.jumps.shape[1])[increments.component[k]]
        x = covariates.varying[k][:, 0] if k in covariates.varying else x
        if len(baseline.columns):
            x = x * np.exp(increments.coefficients[baseline.columns] @ covariates.constant[k][:, 0])
        early = baseline.times <= days
        amounts[baseline.times[early].astype(int), k] = baseline.jumps[early] @ x
    return amounts


def day_by_day(found, covariates, state, elapsed, days):
    """Probabilities and counts on each day, from the Markov chain on (state, duration)."""
    ends, amounts = found.increments.transitions, daily_increments(found, covariates, days)
    chances, counts = np.zeros((days + 1, STATES)), np.zeros((days + 1, len(ends)))
    now = {(state, int(elapsed)): 1.0}
    chances[int(elapsed), state] = 1.0
    for day in range(int(elapsed) + 1, days + 1):
        before, now = now, defaultdict(float)
        for (here, spent), mass in before.items():
            leave = amounts[spent + 1] * (ends[:, 0] == here)
            if found.increments.baselines[0][0].exponential and leave.any():
                leave *= -np.expm1(-leave.sum()) / leave.sum()
            now[here, spent + 1] += mass * (1 - leave.sum())
            counts[day] += mass * leave
            for k in np.flatnonzero(leave):
                now[ends[k, 1], 0] += mass * leave[k]
        for (here, _), mass in now.items():
            chances[day, here] += mass
    return chances, counts.cumsum(axis=0)


def expected(found, covariates, asked):
    elapsed, rate, days = asked.starts[0], asked.discount, int(asked.times.max())
    by_state = []
    for state in range(STATES):
        chances, counts = day_by_day(found, covariates, state, elapsed, days)
        if asked.quantity == "time_in_state":
            edges = np.clip(np.arange(days + 2), elapsed, asked.times[:, None]) - elapsed
            by_state.append(np.diff(-np.exp(-rate * edges) / rate if rate else edges) @ chances)
        else:
            curve = chances if asked.quantity == "probability" else counts
            by_state.append(curve[asked.times.astype(int)])
    return np.einsum("rs,stc,oc->tro", asked.initial, by_state, asked.readout)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("quantity", "discount"), QUANTITIES)
def test_values_equal_a_chain_on_state_and_duration(model, quantity, discount):
    for step, elapsed in [(None, 0.0), (None, 2.5), (0.25, 3.0)]:
        found = estimate(model, step)
        asked, both = query(found, quantity, discount, elapsed=elapsed), profiles(found)
        values = Solver(found.increments, asked).values([both])
        for i in range(2):
            wanted = expected(found, both.take(slice(i, i + 1)), asked)
            np.testing.assert_allclose(values[i, 0], wanted, rtol=1e-11, atol=1e-12)


def moved(increments, directions, eta, size):
    """The fit with its jumps and coefficients moved, and Breslow's jumps following the latter."""
    beta = size * increments.root @ eta

    def move(baseline, direction):
        jumps = baseline.jumps + size * direction
        if baseline.mean is not None:
            jumps = jumps * np.exp(-baseline.mean @ beta[baseline.columns])[:, None]
        return replace(baseline, jumps=jumps)

    baselines = tuple(
        tuple(map(move, *own)) for own in zip(increments.baselines, directions, strict=True)
    )
    return replace(increments, baselines=baselines, coefficients=increments.coefficients + beta)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("quantity", "discount"), QUANTITIES)
@pytest.mark.parametrize(
    ("step", "elapsed", "sides"), [(None, 0, 1), (None, 2.5, 2), (2.3, 1.4, 1)]
)
def test_derivatives_equal_differences(model, quantity, discount, step, elapsed, sides):
    found, rng = estimate(model, step), np.random.default_rng(0)
    increments, weights = found.increments, np.array([0.7, -1.6])
    asked = query(found, quantity, discount, elapsed=elapsed, sides=sides)
    given = [profiles(found), profiles(found, (0.0, 0.0), (0.1, 0.9))][:sides]
    directions = [[rng.normal(size=b.jumps.shape) for b in own] for own in increments.baselines]
    eta = rng.normal(size=increments.root.shape[1])

    derivative = Solver(increments, asked).derivative(given, weights)
    slope = derivative.coefficients @ eta
    for (stratum, group), (first, by_jump) in derivative.jumps.items():
        direction = directions[stratum][group][first:][: by_jump.shape[1]]
        slope += np.einsum("amx,mx->a", by_jump, direction)
    up, down = (
        np.tensordot(weights, Solver(moved(increments, directions, eta, h), asked).values(given), 1)
        for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (up - down).ravel() / 2e-6, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("step", [None, 2.3])
def test_errors_are_those_of_the_derivatives(model, step, monkeypatch):
    monkeypatch.setattr(renewal.answers, "_SWEEP_CELLS", 1)  # one time after another
    found = estimate(model, step)
    asked = query(found, "time_in_state", 0.07, elapsed=1.4, sides=2)
    given = [profiles(found, (1.0, 1.0)), profiles(found, (0.0, 0.0), (0.1, 0.9))]
    strata = tuple(int(side.stratum[0]) for side in given)
    moments = renewal.Renewal(found.increments, asked, strata).moments(given, "covariance")
    solver = Solver(found.increments, asked)
    for i, weights in enumerate(np.eye(2)):
        loadings = solver.loadings(solver.derivative(given, weights))
        wanted = np.einsum("tros,tqps->troqp", loadings, loadings)
        np.testing.assert_allclose(moments.covariance[i, 0], wanted, atol=1e-10)
        np.testing.assert_allclose(moments.variance[i, 0], (loadings**2).sum(-1), atol=1e-10)


@pytest.mark.parametrize("discount", [0.0, 0.3])
def test_time_in_state_integrates_the_approximate_curve(discount):
    found, elapsed = estimate("cox", 2.3), 1.4
    edges = np.union1d(np.arange(2, 12), [elapsed, *(2.3 * np.arange(1, 5)), 11.2])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + half * (1 + nodes)).ravel()
    curve = query(found, "probability", 0.0, elapsed=elapsed, times=times)
    chances = Solver(found.increments, curve).values([profiles(found)])[:, 0]
    weights = (half * weights).ravel() * np.exp(-discount * (times - elapsed))
    area = query(found, "time_in_state", discount, elapsed=elapsed, times=edges[-1:])
    np.testing.assert_allclose(
        Solver(found.increments, area).values([profiles(found)])[:, 0, 0],
        np.einsum("t,ntro->nro", weights, chances),
        atol=1e-11,
    )


def test_an_explosion_late_on_leaves_early_times_alone():
    found = estimate("cox", None)
    extreme = profiles(found, (9.0,), (25.0,))
    asked = query(found, "probability", 0.0, times=np.array([2.0, 5.0, 60.0]))
    values = Solver(found.increments, asked).values([extreme])[0, 0]
    assert np.abs(values[2]).max() > 1e20
    np.testing.assert_allclose(values[:2], expected(found, extreme, asked)[:2], rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_elimination_solves_random_graphs(seed):
    rng = np.random.default_rng(seed)
    kernel = rng.random((40, 6, 6)) * (rng.random((6, 6)) < 0.4) / 130
    forcing = rng.random((40, 6, 2)) * (rng.random((6, 2)) < 0.5)
    wanted = np.zeros_like(forcing)
    for t in range(40):
        known = forcing[t] + sum(kernel[u] @ wanted[t - u] for u in range(1, t + 1))
        wanted[t] = np.linalg.solve(np.eye(6) - kernel[0], known)

    def sparse(dense):
        pairs = np.argwhere(dense.any(axis=0)).tolist()
        return {(i, j): Masses(np.arange(40), dense[:, i, j, None].copy()) for i, j in pairs}

    solution = np.zeros_like(wanted)
    for (i, j), masses in (
        Algebra(40, np.array([False])).solve(sparse(kernel), sparse(forcing)).items()
    ):
        solution[:, i, j] = masses.dense(40)[:, 0]
    np.testing.assert_allclose(solution, wanted, atol=1e-13)


@pytest.mark.parametrize("signed", [False, True])
def test_few_masses_and_many_convolve_alike(signed):
    rng, length = np.random.default_rng(1), 700
    algebra = Algebra(length, np.full(3, signed))
    for count in (5, 600):  # by pairs, and by the FFT
        a, b = (
            Masses.gathered(
                rng.integers(0, 900, count), rng.random((count, 3)) - signed / 2, length
            )
            for _ in range(2)
        )
        wanted = [np.convolve(a.dense(length)[:, n], b.dense(length)[:, n]) for n in range(3)]
        product = algebra.multiply({(0, 0): a}, {(0, 0): b})[0, 0].dense(length)
        np.testing.assert_allclose(product, np.transpose(wanted)[:length], atol=1e-11)


def test_drift_is_refused():
    fit = msxr.lin_ying(msxr.Histories.from_long(table("recovery")), "x")._fitted
    asked = replace(query(fit, "probability", 0.0), step=1.0)
    with pytest.raises(ValueError, match="renewal equation does not take"):
        renewal.Renewal(fit.increments, asked, (0,))
