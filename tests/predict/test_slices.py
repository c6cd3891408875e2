"""A slice of a lazy result computes only the profiles, times and states that it shows."""

import pickle

import dask.array
import numpy as np
import pytest
import xarray as xr
from cohorts import fitted, table
from handmade import no_compute

import msxr
from msxr.engine.solver import Solver

TIMES = [2, 5, 9, 14]
GRID = msxr.grid(x=[0, 1], w=np.linspace(-0.5, 0.5, 7))
SELECTIONS = [
    [{"w": 3}],
    [{"w": [5, 0, 5], "time": [3, 0, 0]}],
    [{"w": slice(None, None, -2), "time": -1, "from_state": 0}],
    [{"w": slice(1, None)}, {"w": [4, 1], "x": 1}, {"w": 0, "time": slice(1, 3)}, {"time": [1]}],
    [{"w": np.arange(7) % 3 == 0, "to_state": [1, 0]}, {"to_state": 0}],
    [{"x": xr.DataArray([1, 0, 1], dims="point"), "w": xr.DataArray([6, 2, 2], dims="point")}],
    [{"w": xr.DataArray([[1], [4]], dims=["a", "b"]), "time": 2}],
    [{"w": slice(0, 0)}],
    [{"x": 0, "w": 0, "time": 1, "from_state": 0, "to_state": 1}],
]


@pytest.fixture
def runs(monkeypatch):
    """The numbers of profiles and of times in each run of the engine."""
    sizes, moments = [], Solver.moments

    def counting(self, profiles):
        sizes.append((len(profiles[0]), len(self.query.times)))
        return moments(self, profiles)

    monkeypatch.setattr(Solver, "moments", counting)
    return sizes


def questions(profiles, chunks, model="cox_exponential"):
    fit, options = fitted(model, "recovery"), {"times": TIMES, "chunks": chunks}
    sums = {"alive": ["well", "ill"], "dead": ["dead"]}
    yield fit.predict(profiles, **options)
    yield fit.time_in_state(profiles, **options).msxr.interval()
    yield fit.contrast(profiles, {"x": 0, "w": 0.1}, **options).msxr.interval()
    yield fit.predict(profiles, covariance=True, **options).msxr.combine(sums).msxr.interval()


@pytest.mark.parametrize("chunks", [4, {"w": 3, "time": 3}])
def test_slices_equal_those_of_the_computed_result(chunks):
    for lazy, whole in zip(questions(GRID, chunks), questions(GRID, None), strict=True):
        for steps in SELECTIONS:
            part, expected = lazy, whole
            for step in steps:
                part, expected = part.isel(step), expected.isel(step)
            assert all(type(v.data) is dask.array.Array for v in part.data_vars.values())
            xr.testing.assert_allclose(part.compute(scheduler="sync"), expected, atol=1e-9)


def test_slices_of_a_hundred_million_run_the_kernel_once_on_what_they_show(runs):
    huge = msxr.grid(x=np.linspace(0, 1, 10_000), w=np.linspace(-0.5, 0.5, 10_000))
    with no_compute():
        results = list(questions(huge, "auto"))
    for result in results:
        name = next(iter(result.data_vars))
        scattered = {"x": [9000, 17, 5000], "w": slice(None, None, 2500)}
        parts = {
            (1, 1): result.sel(x=1.0, w=0.2, time=9, method="nearest"),
            (12, 4): result.isel(scattered),
            (4, 2): result.sel(time=[5, 2]).isel(scattered).isel(x=1),
            (3, 1): result[name].rename(x="z").T.isel(time=0).copy().isel(z=[1, 2, 9999], w=5),
            (1, 4): pickle.loads(pickle.dumps(result)).isel(x=0, w=0),
        }
        for expected, part in parts.items():
            runs.clear()
            part.compute()
            assert runs == [expected]


def test_computing_the_whole_runs_each_profile_once(runs):
    for result in questions(GRID, 4):
        runs.clear()
        assert result.chunks["w"] == (2, 2, 2, 1)
        result.compute()
        assert sum(profiles for profiles, _ in runs) == 14


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_a_slice_may_lie_wholly_before_its_start(clock):
    fit = msxr.cox(msxr.datasets.mgus2(), "age", clock=clock, jumps="exponential")
    origin = "start" if clock == "forward" else "elapsed"
    options = {"times": [6, 24], origin: [0, 12], "from_state": "mgus"}
    whole = fit.predict(msxr.grid(age=[60, 70]), **options)
    lazy = fit.predict(msxr.grid(age=[60, 70]), chunks=1, **options)
    for step in ({origin: 1, "time": 0}, {origin: 1}, {"time": 1, "to_state": 2}):
        xr.testing.assert_allclose(lazy.isel(step).compute(), whole.isel(step))


@pytest.mark.parametrize("reference", [None, {"x": 0.5}])
def test_a_slice_of_an_average(reference):
    population = table("recovery")[["x", "w"]][:5]
    options = {"profiles": msxr.grid(x=[0, 1]), "reference": reference, "times": TIMES}
    lazy, whole = (
        fitted("cox_exponential", "recovery").standardize(population, chunks=chunks, **options)
        for chunks in (1, None)
    )
    step = {"x": 1, "time": [2, 0], "from_state": 0, "to_state": [1, 3]}
    xr.testing.assert_allclose(lazy.isel(step).compute(), whole.isel(step))


def test_arithmetic_and_assignment_are_not_lost_by_a_later_slice():
    lazy, whole = (next(questions(GRID, chunks)).probability for chunks in (4, None))
    xr.testing.assert_allclose((1 - lazy).isel(w=2), (1 - whole).isel(w=2))
    lazy[0, 2] = 7.0
    assert (lazy.isel(x=0, w=2) == 7).all()
    with pytest.raises(IndexError):
        lazy.variable[5]


def test_a_computed_result_is_pickled_without_msxr():
    assert b"LazyVariable" not in pickle.dumps(next(questions(GRID, 4)).compute())
