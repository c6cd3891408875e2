"""The weights and measures against their definitions, pair by pair and subject by subject."""

import json

import cohorts
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msxr

SCORES = ("brier", "null_brier", "scaled_brier", "auc")
RATES = {
    ("well", "ill"): lambda z: 0.2 * np.exp(0.7 * z["x"]),
    ("ill", "well"): 0.3,
    ("well", "dead"): 0.04,
    ("ill", "dead"): lambda z: 0.15 * np.exp(0.5 * z["x"]),
}


def with_recovery(subjects, seed, *, censoring=0.08, lost_when_ill=0.0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "x": random.integers(-2, 3, subjects) / 2,
            "arm": random.choice(["a", "b"], subjects),
            "w": random.uniform(0.5, 2, subjects),
        }
    )
    rates = RATES | ({("ill", None): lost_when_ill} if lost_when_ill else {})
    return msxr.simulate(rates, table, until=12, censoring=censoring, seed=seed)


def awkward_table():
    """Whole-number times, with gaps, late entries and censorings on entering a state."""
    table = with_recovery(70, 1).to_long()
    lengths = np.ceil(table["stop"] - table["start"])
    table["stop"] = lengths.groupby(table["id"]).cumsum()
    table["start"] = table["stop"] - lengths
    return table[np.random.default_rng(2).random(len(table)) > 0.1].reset_index(drop=True)


def followed_paths(table, start, from_state):
    """Each scored subject's rows, up to its first gap."""
    paths = []
    for _, rows in table[table["stop"] > start].groupby("id"):
        first, *later = rows.to_dict("records")
        if first["start"] <= start and first["from_state"] == from_state:
            paths.append([first])
            while later and later[0]["start"] == paths[-1][-1]["stop"]:
                paths[-1].append(later.pop(0))
    return paths


def state_of(path, time):
    entered = [row["to_state"] for row in path if row["stop"] <= time and pd.notna(row["to_state"])]
    return entered[-1] if entered else path[0]["from_state"]


class Literal:
    """The scores as a function of the sampling weights, with a loop for every sum."""

    def __init__(self, paths, time, by):
        end = np.array([path[-1]["stop"] for path in paths])
        dead = np.array([state_of(path, np.inf) == "dead" for path in paths])
        self.state = np.array([state_of(path, time) for path in paths])
        self.known, self.steps = dead | (end > time), []
        for moment in np.unique(end[~dead & (end <= time)]):
            group = np.array(
                [
                    (path[0]["arm"] if "arm" in by else "")
                    + (state_of(path, moment) if "from_state" in by else "")
                    for path in paths
                ]
            )
            for level in set(group):
                staying = (group == level) & (end > moment)
                leaving = (group == level) & (end == moment) & ~dead
                if staying.any():
                    self.steps.append((staying, leaving))
                elif moment == time:
                    self.known |= leaving

    def weights(self, sampling):
        weight = sampling * self.known
        for staying, leaving in self.steps:
            weight[staying] /= 1 - sampling[leaving].sum() / sampling[staying | leaving].sum()
        return weight

    def scores(self, predicted, state, sampling):
        weight, case = self.weights(sampling), self.state == state
        brier = np.average((case - predicted) ** 2, weights=weight)
        null = np.average((case - np.average(case, weights=weight)) ** 2, weights=weight)
        order = (np.sign(predicted[case, None] - predicted[~case]) + 1) / 2
        auc = np.average(order, weights=np.outer(weight[case], weight[~case]))
        return np.array([brier, null, 1 - brier / null, auc])


def numerical_errors(statistics, sampling, cluster):
    steps = 1e-6 * (cluster == np.unique(cluster)[:, None])
    slopes = [statistics(sampling * (1 + h)) - statistics(sampling * (1 - h)) for h in steps]
    return np.sqrt(np.sum(np.square(slopes), axis=0) * len(steps) / (len(steps) - 1)) / 2e-6


@pytest.fixture(scope="module")
def fit():
    return msxr.cox(with_recovery(600, 0), "x")


@pytest.mark.parametrize(
    ("start", "from_state", "by", "weights", "cluster"),
    [
        (0, "well", [], None, None),
        (0, "well", ["arm"], "w", "site"),
        (1, "well", ["from_state"], None, None),
        (3, "ill", [], "w", None),
        (0, "well", ["arm", "from_state"], "w", None),
    ],
)
def test_scores_and_errors_match_the_definitions(fit, start, from_state, by, weights, cluster):
    table = awkward_table().assign(site=lambda t: t["id"] % 9)
    paths = followed_paths(table, start, from_state)
    firsts = pd.DataFrame([path[0] for path in paths])
    question = {"times": [5, 6.5], "start": start, "from_state": from_state}
    options = {"censoring_by": by, "weights": weights, "cluster": cluster}
    histories = msxr.Histories.from_long(table)
    result = fit.score(histories, **question, **options)
    calibration = fit.calibration(histories, groups=5, **question, **options)
    predictions = fit.predict(firsts[["x"]], **question).probability
    sampling = firsts[weights].to_numpy() if weights else np.ones(len(paths))
    units = firsts[cluster or "id"].to_numpy()
    assert result.attrs["scored"] == f"{len(paths)} subjects"
    for time, state in [(5, "well"), (5, "ill"), (6.5, "dead")]:
        literal, cell = Literal(paths, time, by), {"time": time, "to_state": state}
        predicted = predictions.sel(cell).values
        highest = predicted == predicted.max()

        def statistics(sampling, literal=literal, predicted=predicted, state=state, top=highest):
            share = np.average(literal.state == state, weights=literal.weights(sampling) * top)
            return np.append(literal.scores(predicted, state, sampling), share)

        last_group = calibration.sel(cell).dropna("risk_group").isel(risk_group=-1)
        for suffix, expected in [
            ("", statistics(sampling)),
            ("_se", numerical_errors(statistics, sampling, units)),
        ]:
            actual = [result[name + suffix].sel(cell) for name in SCORES]
            actual.append(last_group["observed_probability" + suffix])
            assert_allclose(actual, expected, rtol=1e-6, atol=1e-8)


def test_errors_match_the_bootstrap(fit):
    histories = with_recovery(300, 3, censoring=0.15)
    paths = followed_paths(histories.to_long(), 0, "well")
    profiles = pd.DataFrame({"x": [path[0]["x"] for path in paths]})
    predicted = fit.predict(profiles, times=6, from_state="well", to_state="dead").probability
    literal, random = Literal(paths, 6, []), np.random.default_rng(0)
    counts = random.multinomial(300, np.full(300, 1 / 300), 300).astype(float)
    draws = [literal.scores(predicted.values, "dead", count) for count in counts]
    result = fit.score(histories, times=6, to_state="dead")
    assert_allclose([result[f"{name}_se"] for name in SCORES], np.std(draws, axis=0), rtol=0.12)


@pytest.mark.parametrize("place", range(3))
def test_tied_brier_errors_follow_the_jackknife_where_riskregression_does_not(place):
    """Score's weights put events before censorings, but its errors keep them at risk of one."""
    peer = json.loads((cohorts.PEERS / "scores.json").read_text())["tied"]
    training, test = (
        pd.DataFrame(peer[part]).eval("status = (status > 0) * 1") for part in ("training", "test")
    )
    model = msxr.cox(msxr.Histories.from_survival(training), "x + arm", jumps="exponential")
    time, size = peer["times"][place], len(test)
    question = {"times": time, "from_state": "alive", "to_state": "event"}
    result = model.score(msxr.Histories.from_survival(test), **question)
    predicted = model.predict(test[["x", "arm"]], **question).probability.values

    stop, died = test[["t"]].to_numpy(), test[["status"]].to_numpy() == 1
    knots = np.unique(stop[stop <= time])
    outlasts, lost, case = stop > knots, (stop == knots) & ~died, (died & (stop <= time))[:, 0]

    def terms(sampling):
        """Each subject's part of the model's score, and of the null model's."""
        hazard = sampling @ lost / (sampling @ (outlasts | lost))
        weight = sampling * ~lost.any(axis=1) / np.prod(1 - outlasts * hazard, axis=1)
        weight /= weight.sum()
        return weight * np.square([case - predicted, case - weight @ case])

    left_out = [terms(sampling).sum(axis=1) for sampling in 1 - np.eye(size)]
    jackknife = np.sqrt(size - 1) * np.std(left_out, axis=0)
    assert_allclose([result.brier_se, result.null_brier_se], jackknife, rtol=0.01)

    parts, at_risk = terms(np.ones(size)), stop >= knots
    number = at_risk.sum(axis=0)
    martingale = (lost - at_risk * lost.sum(axis=0) / number) / number
    as_in_r = np.sqrt(size) * np.std(parts + parts @ outlasts @ martingale.T, axis=1, ddof=1)
    expected = [peer["one_event"][name][place] for name in ("brier_se", "null_brier_se")]
    assert_allclose(as_in_r, expected, rtol=1e-6)


def test_a_known_truth_is_recovered_when_the_ill_are_lost_sooner():
    from scipy.linalg import expm

    levels = pd.DataFrame({"x": np.arange(-2, 3) / 2})
    falling_ill, dying = RATES["well", "ill"](levels), RATES["ill", "dead"](levels)
    risk = np.array(
        [
            expm(5 * np.array([[-a - 0.04, a, 0.04], [0.3, -0.3 - b, b], [0, 0, 0]]))[0, 2]
            for a, b in zip(falling_ill, dying, strict=True)
        ]
    )
    order = (np.sign(risk[:, None] - risk) + 1) / 2
    truth = {
        "brier": np.mean(risk * (1 - risk)),
        "null_brier": risk.mean() * (1 - risk.mean()),
        "auc": np.average(order, weights=np.outer(risk, 1 - risk)),
    }
    model = msxr.cox(with_recovery(20_000, 4), "x")
    histories = with_recovery(40_000, 5, lost_when_ill=0.4)
    right = model.score(histories, times=5, to_state="dead", censoring_by="from_state")
    wrong = model.score(histories, times=5, to_state="dead")
    for name, value in truth.items():
        assert abs(right[name] - value) < 3 * right[f"{name}_se"]
    assert abs(wrong.null_brier - truth["null_brier"]) > 6 * wrong.null_brier_se
