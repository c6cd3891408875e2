"""Gray's test against stored output of cmprsk, and its size in simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS, histories
from numpy.testing import assert_allclose

import msxr
from msxr.estimators.common.chi_square import compare_groups
from msxr.estimators.nonparametric.gray import FirstExits, gray_score

R = json.loads((PEERS / "group_tests.json").read_text())["gray"]
TABLE = pd.DataFrame(R["data"])


def fit_of(table=TABLE, *, entry=None, **options):
    h = msxr.Histories.from_survival(table, entry=entry)
    return msxr.aalen_johansen(h, **{"by": "arm"} | options)


def check(ours, theirs):
    assert list(ours.index) == ["1", "2", "3"]
    assert_allclose(ours[["statistic", "df", "p"]].T, [theirs[n] for n in ("stat", "df", "pv")])


@pytest.mark.parametrize("rho", R["rho"])
def test_three_groups_with_ties(rho):
    check(fit_of().gray_test(rho=float(rho)), R["rho"][rho])


def test_two_groups_and_strata():
    check(fit_of(by="site").gray_test(), R["two"])
    check(fit_of().gray_test(strata="site"), R["stratified"])


def test_split_rows_and_later_transitions_change_nothing():
    h = msxr.datasets.mgus2()
    first_stays = msxr.Histories.from_long(h.to_long().query("from_state == 'mgus'"))
    whole = msxr.aalen_johansen(h.split([50, 100], name="period"), by="sex")
    expected = msxr.aalen_johansen(first_stays, by="sex").gray_test()
    pd.testing.assert_frame_equal(whole.gray_test(from_state="mgus"), expected, check_like=True)


def test_count_weights_are_repeated_rows():
    table = TABLE.assign(n=TABLE.index % 4)
    repeated = table.loc[table.index.repeat(table.n)].reset_index(drop=True)
    counted = fit_of(table, weights="n", variance="greenwood")
    pd.testing.assert_frame_equal(counted.gray_test(), fit_of(repeated).gray_test())


def test_a_cause_without_events_has_no_test():
    h = msxr.Histories.from_survival(TABLE, states=["alive", "x", "y", "z", "unseen"])
    with pytest.warns(msxr.MsxrWarning, match="'unseen'"):
        tests = msxr.aalen_johansen(h, by="arm").gray_test()
    assert tests.p.isna().tolist() == [False, False, False, True]


def test_size_when_only_the_other_cause_and_the_censoring_differ():
    random, size, p = np.random.default_rng(5), 150, []
    group = np.arange(size) % 2
    for _ in range(1500):
        cause = np.where(random.random(size) < 0.5, 1, 2)
        life = random.exponential(np.where((cause == 2) & (group == 1), 0.3, 1))
        limit = random.uniform(0, np.where(group == 1, 6, 3))
        time, destination = np.minimum(life, limit), np.where(life <= limit, cause, -1)
        exits = FirstExits(time, destination, np.ones(size), group, np.zeros(size))
        p.append(compare_groups(*gray_score(exits, 1, 2, 0.0), scale=size).p)
    assert 0.035 < np.mean(np.array(p) < 0.05) < 0.065
    assert 0.17 < np.mean(np.array(p) < 0.2) < 0.23


LATE = TABLE.assign(t=TABLE.t + 2, entry=TABLE.index % 2, w=1.5, family=TABLE.index // 2)
REPEATS = {"id": [1, 1, 2], "t": [1, 2, 3], "status": [1, 0, 1], "arm": ["a", "a", "b"]}


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda: fit_of(by=None), {}, "Fit with by="),
        (lambda: fit_of(LATE, entry="entry"), {}, "delayed entry"),
        (lambda: fit_of(LATE, weights="w"), {}, "equal weight"),
        (lambda: fit_of(LATE, cluster="family"), {}, "independent subjects"),
        (lambda: fit_of().without(("alive", "2")), {}, "whole fit"),
        (lambda: fit_of(), {"rho": np.nan}, "finite"),
        (lambda: msxr.aalen_johansen(histories("recovery"), by="x"), {}, "from_state="),
        (
            lambda: msxr.aalen_johansen(msxr.datasets.mgus2(), by="sex"),
            {"from_state": "pcm"},
            "everyone to start",
        ),
        (
            lambda: msxr.aalen_johansen(
                msxr.Histories.from_survival(REPEATS, id="id", recurrent=True), by="arm"
            ),
            {},
            "recurrent",
        ),
        (
            lambda: msxr.aalen_johansen(
                msxr.Histories.from_survival(LATE).split([4], name="period"), by="period"
            ),
            {},
            "one group",
        ),
    ],
)
def test_what_cannot_be_tested_is_refused(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit().gray_test(**options)


def test_a_landmark_is_the_remedy_for_delayed_entry():
    present = LATE.query("t > 3")
    expected = fit_of(present).gray_test()
    pd.testing.assert_frame_equal(
        fit_of(LATE, entry="entry", landmark=(3, "alive")).gray_test(), expected
    )
