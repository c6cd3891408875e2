import numpy as np
import pytest
import xarray as xr
from handmade import SUBJECTS, multinomial, no_compute

GROUPS = {"alive": ["well", "ill"], "dead": "dead", "ever ill or dead": ["dead", "ill"]}
SELECTIONS = {
    "whole": lambda ds: ds,
    "one start": lambda ds: ds.sel(from_state="ill"),
    "both starts": lambda ds: ds.sel(from_state="ill", from_state_2="ill"),
    "reordered": lambda ds: ds.sel(from_state=["ill", "well"], to_state=["dead", "ill", "well"]),
    "transposed": lambda ds: ds.transpose("to_state_2", "to_state", ...),
    "pointwise": lambda ds: ds.sel(from_state=xr.DataArray(["ill", "well"], dims="sex")),
}


@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_sum_of_proportions_has_the_binomial_error(select):
    ds = select(multinomial(times=[1, 2, 5]))
    found = ds.msxr.combine(GROUPS)
    p = found.probability
    assert list(found.to_state) == list(found.to_state_2) == list(GROUPS)
    assert p.dims == found.probability_se.dims == ds.probability.dims
    np.testing.assert_allclose(p.sel(to_state="alive"), 1 - ds.probability.sel(to_state="dead"))
    np.testing.assert_allclose(found.probability_se, np.sqrt(p * (1 - p) / SUBJECTS), atol=1e-9)

    chunked = ds.chunk(age=2, to_state=2).assign_coords(ds.coords)
    with no_compute():
        lazy = chunked.msxr.combine(GROUPS)
    xr.testing.assert_identical(lazy.compute(), found)


def test_the_covariance_of_groups_can_be_combined_again():
    found = multinomial().sel(from_state="well", from_state_2="well").msxr.combine(GROUPS)
    alive = found.probability.sel(to_state="alive")
    across = found.probability_cov.sel(to_state="alive", to_state_2="dead")
    np.testing.assert_allclose(across, -alive * (1 - alive) / SUBJECTS, atol=1e-15)
    everyone = found.msxr.combine({"all": ["alive", "dead"]})
    np.testing.assert_allclose(everyone.probability_se, 0, atol=1e-8)
    assert not everyone.improper.any()


def test_without_a_covariance():
    ds = multinomial().drop_dims(["from_state_2", "to_state_2"])
    with pytest.raises(ValueError, match=r"'alive'.*covariance=True.*to_state="):
        ds.msxr.combine(GROUPS)
    renamed = ds.msxr.combine({"gone": ["dead"]})
    np.testing.assert_array_equal(renamed.probability_se, ds.probability_se.sel(to_state=["dead"]))
    assert set(ds.drop_vars("probability_se").msxr.combine(GROUPS)) == {"probability", "improper"}


def test_limits_and_bands_are_not_carried_over():
    ds = multinomial().msxr.interval()
    ds["probability_band_lower"] = ds.probability_lower
    assert set(ds.msxr.combine(GROUPS)) == set(multinomial())


def test_improper_parts_and_improper_sums_are_marked():
    ds = xr.Dataset(
        {
            "probability": ("to_state", [-0.2, 0.6, 0.6, np.nan]),
            "improper": ("to_state", [True, False, False, False]),
        },
        {"to_state": ["1", "2", "3", "4"]},
    )
    found = ds.msxr.combine({"part": [1, 2], "sum": [2, 3], "sound": 2})
    np.testing.assert_allclose(found.probability, [0.4, 1.2, 0.6])
    assert found.improper.values.tolist() == [True, True, False]


def test_transitions_are_summed_like_states():
    labels = ["a -> b", "a -> c", "b -> c"]
    ds = xr.Dataset(
        {
            "expected_transitions": ("transition", [0.5, 0.25, 0.125]),
            "expected_transitions_cov": (("transition", "transition_2"), np.eye(3) * 7 + 1),
        },
        {"transition": labels, "transition_2": labels, "origin": ("transition", list("aab"))},
    )
    found = ds.msxr.combine({"death": [("a", "c"), "b -> c"], "illness": ("a", "b")})
    np.testing.assert_allclose(found.expected_transitions, [0.375, 0.5])
    np.testing.assert_allclose(found.expected_transitions_se**2, [18, 8])


@pytest.mark.parametrize(
    ("change", "groups", "message"),
    [
        (lambda ds: ds, {"a": ["well", "Ill"]}, "'Ill': not in this result's to_state"),
        (lambda ds: ds, {"a": ["ill", "ill"]}, "each listed once"),
        (lambda ds: ds, {"a": []}, "must have members"),
        (lambda ds: ds, {}, "at least one group"),
        (lambda ds: ds.sel(to_state="ill"), GROUPS, "needs a to_state"),
        (lambda ds: ds.sel(from_state="ill", from_state_2="well"), GROUPS, "from_state_2"),
        (lambda ds: ds.sel(to_state_2=["well"]), GROUPS, "to_state_2"),
        (lambda ds: ds.assign(ratio=ds.probability), GROUPS, "'ratio' cannot be summed"),
    ],
)
def test_bad_requests(change, groups, message):
    with pytest.raises(ValueError, match=message):
        change(multinomial()).msxr.combine(groups)
