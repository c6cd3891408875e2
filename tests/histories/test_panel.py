"""Reading and validating states that are seen at visits."""

import numpy as np
import pandas as pd
import pytest

from msxr.histories.panel.panel import Panel

ILLNESS = {"well": ["ill", "dead"], "ill": ["dead"]}


def table_of(*subjects):
    """Each subject is a list of (time, state)."""
    rows = [(number, *visit) for number, visits in enumerate(subjects, 1) for visit in visits]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def read(*subjects, transitions=ILLNESS, **options):
    return Panel.from_long(table_of(*subjects), transitions=transitions, **options)


def test_rows_in_any_order_are_sorted_with_their_covariates():
    table = table_of([(2, "ILL"), (0, "well")], [(0, "well"), (1, "dead")]).assign(x=[1, 2, 3, 4])
    panel = Panel.from_long(table.iloc[::-1], id="ID", transitions=ILLNESS, exact="Dead")
    assert panel.exact == ("dead",)
    assert panel.to_long().to_numpy().tolist() == [
        [1, 0, "well", 2],
        [1, 2, "ill", 1],
        [2, 0, "well", 3],
        [2, 1, "dead", 4],
    ]


def test_dates_count_from_each_subjects_first_visit(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text(
        "id,seen,state\n007,2020-01-01,1\n007,2020-01-15,2\n7,2021-03-01,1\n7,2021-03-08,1\n"
    )
    panel = Panel.from_long(
        path, time="seen", origin="seen", time_unit="weeks", transitions={1: [2]}
    )
    assert panel.to_long()[["id", "time"]].to_numpy().tolist() == [
        ["007", 0],
        ["007", 2],
        ["7", 0],
        ["7", 1],
    ]
    with pytest.raises(ValueError, match="Say when time 0 is"):
        Panel.from_long(path, time="seen", transitions={1: [2]})


def test_the_repr_counts_pairs_and_what_was_left_out():
    panel = read(
        [(0, "alive"), (1, "well"), (2, "alive"), (3, "dead"), (4, "dead")],
        [(0, "well"), (1, "well"), (2, "ill")],
        [(0, "ill")],
        censored="alive",
        exact="dead",
        time_unit="years",
    )
    assert repr(panel).splitlines() == [
        "Panel of 3 subjects at 7 visits, from 0 to 3 years",
        "next visit well ill dead alive",
        "visit",
        "well          1   1    0     1",
        "ill           0   0    0     0",
        "alive         0   0    1     0",
        "Transitions: 'well -> ill', 'well -> dead', 'ill -> dead'",
        "Entry is dated for: 'dead'",
        "'alive' stands for: 'well', 'ill'",
        "Covariates: none",
        "Visits left out before a subject's first known state: 1.",
        "Visits left out after an absorbing state: 1.",
        "Subjects with one visit, who add nothing to a fit: 1.",
    ]
    assert "well -&gt; ill" in panel._repr_html_()


def test_two_visits_may_be_several_transitions_apart():
    panel = read([(0, 1), (1, 3)], transitions={1: [2], 2: [3]})
    assert panel.pairs().loc["1", "3"] == 1


@pytest.mark.parametrize(
    ("visits", "options", "message"),
    [
        ([(0, "ill"), (1, "well")], {}, "subject 2, rows 2, 3: 'ill' at 0, then 'well' at 1"),
        ([(0, "dead"), (1, "ill")], {}, "'dead' at 0, then 'ill' at 1"),
        # Each pair is possible, but the three visits together are not.
        ([(0, "ill"), (1, "?"), (2, "well")], {"censored": "?"}, r"'\?' at 1, then 'well' at 2"),
        ([(0, "well"), (0, "ill")], {}, "Visits at the same time"),
        ([(0, "well"), (1, "ill"), (1, "dead")], {}, "Visits at the same time"),
        ([(0, "well"), (1, "sick")], {}, "Undeclared states.*\n.*subject 2, row 3: 'sick'"),
        ([(0, "well"), (1, None)], {}, "Missing states.*\n.*subject 2, row 3"),
        ([(0, "well"), (np.nan, "dead")], {}, "Missing or infinite times.*\n.*row 3"),
    ],
)
def test_faulty_visits_are_named(visits, options, message):
    with pytest.raises(ValueError, match=message):
        read([(0, "well"), (1, "ill")], visits, **options)


def test_an_empty_cell_can_stand_for_alive():
    panel = read([(0, "well"), (1, None)], censored="")
    assert panel.pairs().loc["well", ""] == 1


def test_a_death_on_the_day_of_a_visit_comes_after_it():
    visits = [(0, "well"), (1, "dead"), (1, "well")]
    assert read(visits, exact="dead").to_long()["state"].tolist() == ["well", "well", "dead"]
    with pytest.raises(ValueError, match="does not lead straight to them"):
        read(visits, exact="dead", transitions={"well": ["ill"], "ill": ["dead"]})


def test_nobody_passes_through_an_exact_state_unseen():
    with pytest.raises(ValueError, match="needs a row for entering it"):
        read([(0, 1), (1, 3)], transitions={1: [2], 2: [3]}, exact=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": None}, "name those with transitions="),
        ({"transitions": {"well": ["well", "ill"]}}, "Staying in a state is always allowed"),
        ({"exact": "gone"}, "exact= names 'gone'"),
        ({"transitions": {"well": "ill", "ill": "well"}, "exact": "ill"}, "entered again"),
        ({"censored": "ill"}, "no state itself"),
        ({"censored": {"?": ["well", "sick"]}}, "censored= names 'sick'"),
        ({"id": "time"}, "Check that id= names"),
    ],
)
def test_faulty_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        read([(0, "well"), (1, "ill")], **options)
