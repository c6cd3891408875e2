"""Every model against a separate implementation that differentiates the product numerically.

data/expected.csv holds P(start, time) and its standard error for model calls on the simulated
cohorts data/progressive.csv and data/recovery.csv, at x = 1 and w = 0.3. It was made by a literal
implementation of each estimator, written apart from msxr and not kept here, whose own numbers were
spot-checked against R's etm, mstate, survival and timereg. Nothing here can remake the file, so it
must not be edited. tests/literal.py checks the same probabilities and errors from a fit's
increments, in code that can be read and run.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import DATA, PROFILE, histories, improper_allowed

import msxr

EXPECTED = pd.read_csv(DATA / "expected.csv").groupby(["data", "call"])


@pytest.mark.parametrize(("data", "call"), list(EXPECTED.groups))
def test_probabilities_and_errors(data, call):
    fit = eval(f"msxr.{call}", {"msxr": msxr, "h": histories(data.removesuffix(".csv"))})
    for start, rows in EXPECTED.get_group((data, call)).groupby("start"):
        with improper_allowed():
            result = fit.predict(PROFILE, times=rows.time.unique(), start=start)
        found = result.sel({d: xr.DataArray(rows[d].tolist()) for d in result.dims})
        np.testing.assert_allclose(found.probability, rows.probability, rtol=0, atol=1e-8)
        np.testing.assert_allclose(found.probability_se, rows.se, rtol=0, atol=1e-8)
