"""The engine against answers worked out by hand or from explicit formulas."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, fitted, improper_allowed
from scipy.linalg import expm

import msxr


def long(*rows):
    columns = ["id", "start", "stop", "from_state", "to_state"]
    return msxr.Histories.from_long(pd.DataFrame(rows, columns=columns))


def increments(table, origin, destination, times):
    """d / r at each time, counted literally."""
    rows = table[table.from_state == origin]
    at_risk = np.array([((rows.start < t) & (t <= rows.stop)).sum() for t in times])
    events = np.array([((rows.stop == t) & (rows.to_state == destination)).sum() for t in times])
    return events / np.maximum(at_risk, 1), at_risk


def test_competing_risks_in_fractions():
    table = pd.DataFrame({"t": [1, 2, 2, 3, 4, 5], "cause": ["a", "a", "b", None, "b", None]})
    h = msxr.Histories.from_survival(table, time="t", event="cause", censored="")
    result = msxr.aalen_johansen(h).predict(times=[1, 2, 4], from_state=h.states[0])
    sixths = [[5, 1, 0], [3, 2, 1], [Fraction(3, 2), 2, Fraction(5, 2)]]
    found = result.sel(to_state=[h.states[0], "a", "b"])
    np.testing.assert_allclose(found.probability, np.array(sixths, dtype=float) / 6, atol=1e-15)
    # Until the first censoring, Greenwood's variance is the multinomial one.
    p = found.probability[:2]
    np.testing.assert_allclose(found.probability_se[:2] ** 2, p * (1 - p) / 6, atol=1e-15)
    greenwood = Fraction(1, 16) * (Fraction(1, 6 * 5) + Fraction(2, 5 * 3) + Fraction(1, 2 * 1))
    assert found.probability_se[2, 0] ** 2 == pytest.approx(float(greenwood), abs=1e-15)


def test_aalen_variance_in_fractions():
    h = long((1, 0, 1, "a", "b"), (2, 0, 1, "a", "b"), (3, 0, 2, "a", "b"), (4, 0, 3, "a", None))
    result = msxr.aalen_johansen(h, variance="aalen").predict(times=2, from_state="a", to_state="a")
    # S = (1 - 2/4)(1 - 1/2); each jump has variance d / r², times the other factor squared.
    assert result.probability == 0.25
    assert result.probability_se**2 == pytest.approx((2 / 16 + 1 / 4) / 4, abs=1e-15)


def test_illness_death_in_closed_form():
    rates = {("well", "ill"): 0.2, ("well", "dead"): 0.1, ("ill", "dead"): 0.3}
    h = msxr.simulate(rates, 200, censoring=0.1, seed=3)
    table, start, end = h.to_long(), 1.0, 6.0
    times = np.sort(table.stop[(table.stop > start) & (table.stop <= end)].unique())
    (ill, r0), (dead, _), (late, r1) = (increments(table, *pair, times) for pair in rates)
    well_before = np.cumprod(np.append(1, 1 - ill - dead))[:-1]

    def stays_ill(j):
        return np.prod(1 - late[j + 1 :])

    def well_to_ill(first, past):
        before = np.cumprod(np.append(1, (1 - ill - dead)[first:]))
        terms = (
            before[j - first] * ill[j] * np.prod(1 - late[j + 1 : past]) for j in range(first, past)
        )
        return sum(terms)

    size = len(times)
    variance = 0.0  # without ties, the explicit sum equals the recursion
    for j in range(size):
        onward, noise = well_to_ill(j + 1, size), (r0[j] - 1) / r0[j] ** 2
        variance += (well_before[j] * (stays_ill(j) - onward)) ** 2 * noise * ill[j]
        variance += (well_before[j] * onward) ** 2 * noise * dead[j]
        if late[j]:
            variance += (well_to_ill(0, j) * stays_ill(j)) ** 2 * (r1[j] - 1) / r1[j] ** 2 * late[j]
    fit = msxr.aalen_johansen(h)
    result = fit.predict(times=end, start=start, from_state="well", to_state="ill")
    assert result.probability == pytest.approx(well_to_ill(0, size), abs=1e-14)
    assert result.probability_se**2 == pytest.approx(variance, abs=1e-14)


def test_cumulative_intensity_is_nelson_aalen():
    h = long((1, 0, 1, "a", "b"), (2, 0, 1, "a", "c"), (3, 0, 2, "a", "b"), (4, 0, 3, "a", None))
    result = msxr.aalen_johansen(h, variance="aalen").cumulative_intensity(times=2)
    row = result.sel(from_state="a", to_state=["a", "b", "c"])
    np.testing.assert_allclose(row.cumulative_intensity, [-1, 1 / 4 + 1 / 2, 1 / 4])
    np.testing.assert_allclose(row.cumulative_intensity_se**2, [3 / 8, 5 / 16, 1 / 16])
    assert not result.cumulative_intensity.sel(from_state=["b", "c"]).any()


def test_cox_cumulative_intensity_and_its_error():
    """Breslow's estimate, and Tsiatis's variance written out."""
    table = pd.DataFrame(
        {"t": [1, 2, 3, 4, 5, 6], "d": [1, 1, 0, 1, 1, 0], "x": [1, 0, 1, 1, 0, 0]}
    )
    h = msxr.Histories.from_survival(table, time="t", event="d")
    fit = msxr.cox(h, "x")
    beta, se = fit.summary().iloc[0][["coefficient", "se"]]
    risk = [np.exp(beta * table.x[table.t >= t]) for t in (1, 2, 4)]
    jumps = np.array([np.exp(2 * beta) / r.sum() for r in risk])
    means = np.array([(r * table.x).sum() / r.sum() for r in risk])
    first, last = h.states
    result = fit.cumulative_intensity({"x": 2}, times=4, from_state=first, to_state=last)
    assert result.cumulative_intensity == pytest.approx(jumps.sum())
    variance = (jumps**2).sum() + (se * jumps @ (2 - means)) ** 2
    assert result.cumulative_intensity_se**2 == pytest.approx(variance)


@pytest.mark.parametrize("w", [0.3, 8.0, 13.0])
def test_exponential_jumps_are_matrix_exponentials(w):
    """At extreme profiles the jumps are large, and the series is cut into many parts."""
    fit, profile = fitted("cox_exponential", "recovery"), PROFILE | {"w": w}
    intensity = fit.cumulative_intensity(profile, se=False).cumulative_intensity.values
    expected = np.eye(4)
    for jump in np.diff(intensity, axis=0, prepend=0):
        expected = expected @ expm(jump)
    result = fit.predict(profile)
    np.testing.assert_allclose(result.probability[-1], expected, atol=1e-10)
    assert not result.improper.any()


def test_intensities_too_large_to_integrate_are_marked():
    fit = fitted("cox_exponential", "recovery")
    with improper_allowed():
        result = fit.predict(msxr.grid(x=1, w=[0.3, 1e4]), times=20, from_state="well")
    assert result.improper.sel(w=1e4).all()
    assert result.probability.sel(w=1e4).isnull().all()
    alone = fit.predict(PROFILE, times=20, from_state="well")
    np.testing.assert_allclose(result.probability_se.sel(w=0.3), alone.probability_se, atol=1e-13)
