"""Results for a transition from a state to itself."""

import numpy as np
import pandas as pd
import pytest

import msxr

ROWS = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 3],
        "entry": [0, 1, 4, 0, 2, 0],
        "t": [1, 4, 6, 2, 3, 6],
        "status": [1, 1, 0, 1, 2, 0],
    }
)


@pytest.fixture(scope="module")
def fit():
    options = {"id": "id", "entry": "entry", "recurrent": 1, "states": ["alive", "dead"]}
    return msxr.aalen_johansen(msxr.Histories.from_survival(ROWS, **options))


def test_the_mean_count_allows_for_death(fit):
    counts = fit.expected_transitions(times=5, from_state="alive").expected_transitions
    assert counts.sel(transition="alive -> alive") == pytest.approx(1 / 3 + 1 / 3 + 2 / 3 / 2)
    assert counts.sel(transition="alive -> dead") == pytest.approx(1 / 3)


def test_the_diagonal_intensity_rises_and_has_positive_limits(fit):
    result = fit.cumulative_intensity(times=[1, 2, 5]).sel(from_state="alive", to_state="alive")
    np.testing.assert_allclose(result.cumulative_intensity, [1 / 3, 2 / 3, 7 / 6])
    assert not result.improper.any()
    factor = np.exp(1.959964 * result.cumulative_intensity_se / result.cumulative_intensity)
    lower = result.msxr.interval(transform="log").cumulative_intensity_lower
    np.testing.assert_allclose(lower, result.cumulative_intensity / factor, rtol=1e-6)
    smoothed = result.msxr.monotone().cumulative_intensity
    np.testing.assert_array_equal(smoothed, result.cumulative_intensity)
