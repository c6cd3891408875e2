"""Wild bootstrap draws are loadings times multipliers, however they are computed."""

import numpy as np
import pytest
from cohorts import PROFILE, fitted, histories
from literal import encoded
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import msxr
from msxr.engine import multipliers, wild
from msxr.engine.solver import Solver
from msxr.predict.question import Question, prepare

FITS = {
    "by": lambda: msxr.aalen_johansen(histories("recovery"), by="x"),
    "cox_shared": lambda: fitted("cox_shared", "recovery"),
    "mckeague_sasieni": lambda: fitted("mckeague_sasieni", "recovery"),
    "robust": lambda: msxr.cox(histories("recovery"), "x + w", variance="robust"),
}
QUESTIONS = [
    {"quantity": "probability", "initial": "observed"},
    {"quantity": "time_in_state", "discount": 0.1, "to_state": {"q": {"well": 1, "ill": 0.5}}},
    {"quantity": "expected_transitions", "from_state": "ill"},
    {"quantity": "cumulative_intensity"},
]


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("model", FITS)
def test_draws_are_loadings_times_normals(model, held, monkeypatch):
    monkeypatch.setattr(wild, "_WINDOW_CELLS", 400)
    monkeypatch.setattr(multipliers, "_MOST_HELD", 2**27 if held else 0)
    fit, times, kept = FITS[model](), np.linspace(4, 30, 8), np.arange(8) % 3 > 0
    for question in QUESTIONS:
        model, request = prepare(fit._fitted, Question(start=4, times=times, **question))
        solver = Solver(model.increments, request.query, model.jackknife)
        bootstrap, profile = wild.Bootstrap(solver, 5, seed=1), encoded(fit, PROFILE)
        loadings = solver.loadings(solver.derivative([profile], np.ones(1)))
        expected = loadings @ bootstrap.multipliers.whole
        scale = np.random.default_rng(0).integers(0, 3, expected.shape[:3]).astype(float)
        for method in (bootstrap.draw, bootstrap.from_loadings):
            watch = wild.Watch(kept, scale, np.zeros(expected.shape[1:]))
            drawn, errors = map(np.concatenate, zip(*method(profile, watch), strict=True))
            assert_array_equal(drawn, np.flatnonzero(kept))
            assert_allclose(errors, expected[kept], atol=2e-6)
            largest = (np.abs(expected) * scale[..., None]).max(axis=0)
            assert_allclose(watch.largest, largest, atol=4e-6)


def test_multipliers_that_are_not_held_are_independent_normals(monkeypatch):
    monkeypatch.setattr(multipliers, "_MOST_HELD", 0)
    made = multipliers.Multipliers(4000, 51, seed=3)
    assert stats.kstest(made.whole.ravel(), "norm").pvalue > 0.01
    for values in (made.whole, made.whole**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(51)).max() < 4.5 / np.sqrt(4000)
    sources = np.array([7, 3999, 8, 0, 7, 2000])
    normals, rows = made.take(sources)
    assert_array_equal(normals[rows], made.whole[sources])
