"""The test of the Markov property against stored output of mstate, and in simulation."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PEERS
from numpy.testing import assert_allclose

import msxr
from msxr import markov_test

R = json.loads((PEERS / "group_tests.json").read_text())["markov"]
STAYS = pd.DataFrame(R["data"])
STATES = {1: "well", 2: "ill", 3: "dead"}
GRAPH = {"well": ["ill", "dead"], "ill": ["well", "dead"]}


def histories_of(stays=STAYS):
    named = stays.assign(from_state=stays["from"].map(STATES), to_state=stays.end.map(STATES))
    return msxr.Histories.from_long(named, start="Tstart", stop="Tstop", transitions=GRAPH)


def test_every_transition_against_mstate():
    result = markov_test(histories_of(), times=R["times"], draws=4000)
    for index, theirs in enumerate(R["transitions"]):
        ours = result.isel(transition=index).fillna(0)
        for name in ("z", "chi_square", "statistic", "state_statistic"):
            assert_allclose(ours[name], theirs[name], atol=1e-9)
        # The two bootstraps have 4,000 and 2,000 draws: this is three errors of their difference.
        assert_allclose(ours.p, theirs["p"], atol=0.04)
        assert_allclose(ours.state_p, theirs["state_p"], atol=0.04)


def test_with_covariates_each_landmark_has_the_score_test_of_coxph():
    options = {"transition": ("well", "ill"), "times": R["times"], "formula": "x", "draws": 10}
    assert_allclose(markov_test(histories_of(), **options).chi_square, R["adjusted"], rtol=1e-6)
    incomplete = histories_of(STAYS.assign(x=STAYS.x.mask(STAYS.id == 3)))
    dropped = markov_test(incomplete, missing="drop", **options)
    assert_allclose(dropped.z, markov_test(histories_of(STAYS.query("id != 3")), **options).z)
    assert "row(s) for well -> ill" in dropped.attrs["dropped"]


def test_the_seed_decides_the_result_and_splitting_rows_does_not(tmp_path):
    h = histories_of()
    every = markov_test(h, draws=200)
    alone = markov_test(h.split([3.5, 11], name="period"), transition="ill -> well", draws=200)
    xr.testing.assert_allclose(alone, every.sel(transition="ill -> well"))
    assert (markov_test(h, draws=200, seed=1).p != every.p).any()
    every.to_netcdf(tmp_path / "test.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "test.nc"), every)


def illness_death(random, dependence, size=200):
    """Death after illness has a hazard that depends on when the illness began."""
    onset, end = random.exponential(1, size), random.uniform(1, 5, size)
    death = onset + random.exponential(np.exp(dependence * onset))
    well = {"start": 0.0, "stop": np.minimum(onset, end), "from_state": "well"}
    ill = {"start": onset, "stop": np.minimum(death, end), "from_state": "ill"}
    stays = [
        pd.DataFrame(well | {"to_state": np.where(onset < end, "ill", "")}),
        pd.DataFrame(ill | {"to_state": np.where(death < end, "dead", "")})[onset < end],
    ]
    return msxr.Histories.from_long(pd.concat(stays).reset_index(names="id"))


def test_size_and_power():
    random = np.random.default_rng(2)

    def rejections(dependence, studies):
        cohorts = (illness_death(random, dependence) for _ in range(studies))
        tests = [
            markov_test(h, times=[0.5, 1, 1.5], draws=99, seed=i) for i, h in enumerate(cohorts)
        ]
        return np.mean([test.p.item() <= 0.2 for test in tests])

    assert 0.1 < rejections(0, 100) < 0.3
    assert rejections(-1.5, 10) >= 0.9


def test_landmarks_without_information_give_no_p_value():
    with pytest.warns(msxr.MsxrWarning, match="Try other landmarks"):
        result = markov_test(histories_of(), times=[0, 100], draws=10)
    assert result.to_dataarray().isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition": ("mgus", "pcm")}, r"Choose from \('pcm', 'death'\)"),
        ({"draws": 0}, "whole number"),
        ({"formula": "offset(age)"}, "no offset"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        markov_test(msxr.datasets.mgus2(), **options)


def test_competing_risks_have_nothing_to_test():
    with pytest.raises(ValueError, match="have none"):
        markov_test(msxr.Histories.from_survival({"t": [1, 2, 3], "status": [1, 2, 0]}))
