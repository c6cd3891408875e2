"""Ways to observe the processes of known_truth.py, for coverage_study.py.

Each public function takes a process, a number of subjects and a generator, and draws one cohort.
"""

import numpy as np
import pandas as pd
from known_truth import STATES, TICK, accumulated

import msxr

END = 6.0
CENSORING_RATE = 0.1
LATEST_ENTRY = 3.0
HOUSEHOLD_SIZE = 4
TRANSITIONS = {"well": ["ill", "dead"], "ill": ["well", "dead"]}


def _covariates(subjects, random):
    x, w = random.integers(2, size=subjects), random.random(subjects)
    return pd.DataFrame({"id": np.arange(subjects), "x": x, "w": w})


def _simulate(process, covariates, random, censoring=CENSORING_RATE):
    return msxr.simulate(
        process.intensities(covariates["x"].to_numpy(), covariates["w"].to_numpy()),
        covariates,
        until=END,
        censoring=censoring,
        clock=process.clock,
        states=STATES,
        seed=random,
    )


def _last_seen(subjects, random):
    return np.minimum(random.exponential(1 / CENSORING_RATE, subjects), END)


def _entries(subjects, random):
    """Half are seen from time 0, and the others enter evenly up to LATEST_ENTRY."""
    return random.uniform(0, LATEST_ENTRY, subjects) * random.integers(2, size=subjects)


def _next_tick(times):
    return np.ceil(times / TICK) * TICK


def _from_entry(rows, entries):
    """Drop what happened before each subject's entry. Whoever has left by then is never seen."""
    rows = rows.assign(start=np.maximum(rows["start"], entries[rows["id"]]))
    return msxr.Histories.from_long(rows[rows["start"] < rows["stop"]], states=STATES)


def followed(process, subjects, random):
    """Everyone is followed from time 0, with exact times and random censoring."""
    return _simulate(process, _covariates(subjects, random), random)


def by_inversion(process, subjects, random):
    """As `followed`, for intensities that are the hazards of SciPy's distributions."""
    covariates, last_seen = _covariates(subjects, random), _last_seen(subjects, random)
    intensities = process.intensities(covariates["x"].to_numpy(), covariates["w"].to_numpy())
    start, state, stays = np.zeros(subjects), np.full(subjects, "well", dtype=object), []
    is_followed = np.ones(subjects, dtype=bool)
    while is_followed.any():
        stop, next_state = last_seen.copy(), np.full(subjects, None)
        for (origin, destination), intensity in intensities.items():
            distribution = intensity["distribution"]
            survival = distribution.sf(np.where(state == origin, start, np.nan))
            time = distribution.isf(survival * random.random(subjects))
            is_first = time < stop  # This is false for the NaN of those in another state.
            stop[is_first], next_state[is_first] = time[is_first], destination
        rows = covariates.assign(start=start, stop=stop, from_state=state, to_state=next_state)
        stays.append(rows[is_followed])
        is_followed &= np.isin(next_state, list(TRANSITIONS))
        start, state = stop, next_state
    return msxr.Histories.from_long(pd.concat(stays), states=STATES)


def entering_late(process, subjects, random):
    return _from_entry(followed(process, subjects, random).to_long(), _entries(subjects, random))


def in_households(process, subjects, random):
    """Households share their covariates, and half the members repeat the first one's history.

    Unlike a frailty, this makes members dependent and leaves each one's intensities as they are.
    """
    ids = np.arange(subjects)
    household = ids // HOUSEHOLD_SIZE
    covariates = _covariates(subjects, random).iloc[household].reset_index(drop=True)
    rows = _simulate(process, covariates.assign(id=ids, household=household), random).to_long()
    source = np.where(random.random(subjects) < 0.5, household * HOUSEHOLD_SIZE, ids)
    members = pd.DataFrame({"id": ids, "source": source})
    rows = members.merge(rows.rename(columns={"id": "source"})).drop(columns="source")
    return msxr.Histories.from_long(rows, states=STATES)


def sampled_by_outcome(process, subjects, random):
    """From twice as many subjects, keep 80% of those who die and 40% of the others."""
    rows = followed(process, 2 * subjects, random).to_long()
    has_died = rows["to_state"].eq("dead").groupby(rows["id"]).transform("any")
    chance = np.where(has_died, 0.8, 0.4)
    is_kept = random.random(2 * subjects)[rows["id"]] < chance
    return msxr.Histories.from_long(rows.assign(weight=1 / chance)[is_kept], states=STATES)


def at_visits(process, subjects, random):
    """Each subject is seen at a spacing of its own, from 0.5 to 1.5. Only death is dated."""
    stays = _simulate(process, _covariates(subjects, random), random, censoring=None).to_long()
    spacing = random.uniform(0.5, 1.5, subjects)
    later_visits = np.maximum(_last_seen(subjects, random) // spacing, 1)
    stays["last_visit"] = (later_visits * spacing)[stays["id"]]
    visits = stays.merge(pd.DataFrame({"visit": np.arange(END / 0.5)}), how="cross")
    visits["time"] = visits["visit"] * spacing[visits["id"]]
    visits = visits[(visits["start"] <= visits["time"]) & (visits["time"] < visits["stop"])]
    deaths = stays[stays["to_state"] == "dead"]
    table = pd.concat(
        [
            visits.assign(state=visits["from_state"]),
            deaths.assign(time=deaths["stop"], state="dead"),
        ]
    )
    # Deaths after the last planned visit are left out, since survival until then is unknown too.
    table = table.loc[table["time"] <= table["last_visit"], ["id", "time", "state", "x", "w"]]
    return msxr.Panel.from_long(table, transitions=TRANSITIONS, exact="dead")


def _states_at_ticks(chain, covariates, ticks, random):
    """An array (tick, subject) of positions in STATES."""
    subjects = np.arange(len(covariates))
    chances = np.zeros((len(ticks) - 1, len(subjects), 3, 3))
    intensities = chain.intensities(covariates["x"].to_numpy(), covariates["w"].to_numpy())
    for pair, intensity in intensities.items():
        origin, destination = map(STATES.index, pair)
        chances[..., origin, destination] = np.diff(accumulated(intensity, ticks[:, None]), axis=0)
    chances += np.eye(3) * (1 - chances.sum(axis=-1, keepdims=True))
    states = [np.zeros_like(subjects)]
    for chances_now in chances:
        thresholds = chances_now[subjects, states[-1]].cumsum(axis=1)[:, :-1]
        states.append((random.random((len(subjects), 1)) >= thresholds).sum(axis=1))
    return np.array(states)


def late_and_tied(chain, subjects, random):
    """Entries, moves and censorings all happen at ticks."""
    covariates, ticks = _covariates(subjects, random), np.arange(0, END + TICK, TICK)
    states = _states_at_ticks(chain, covariates, ticks, random)
    before, after, stop = states[:-1], states[1:], ticks[1:, None]
    last_seen = _next_tick(_last_seen(subjects, random))
    is_at_risk = (before != STATES.index("dead")) & (stop <= last_seen)
    tick, subject = np.nonzero(is_at_risk & ((before != after) | (stop == last_seen)))
    names = np.array(STATES, dtype=object)
    origin, destination = names[before[tick, subject]], names[after[tick, subject]]
    rows = covariates.iloc[subject].reset_index(drop=True)
    rows = rows.assign(stop=ticks[tick + 1], from_state=origin)
    rows["to_state"] = np.where(origin == destination, None, destination)
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    return _from_entry(rows, _next_tick(_entries(subjects, random)))


def _first_events(process, subjects, random):
    """One row for each subject, with the time of illness drawn by inverting its incidence."""
    rows = _covariates(subjects, random)
    baseline_incidence = 1 - random.random(subjects) ** (1 / process.ratio(rows["x"], rows["w"]))
    falls_ill = (baseline_incidence < process.share).to_numpy()
    quantile = np.where(falls_ill, baseline_incidence / process.share, random.random(subjects))
    time = -np.log1p(-quantile) / process.rate
    return rows.assign(
        start=0, stop=time, from_state="well", to_state=np.where(falls_ill, "ill", "dead")
    )


def _censored(rows, last_seen):
    return rows.assign(
        to_state=rows["to_state"].where(rows["stop"] <= last_seen),
        stop=np.minimum(rows["stop"], last_seen),
    )


def competing(process, subjects, random):
    rows = _censored(_first_events(process, subjects, random), _last_seen(subjects, random))
    return msxr.Histories.from_long(rows, states=STATES)


def competing_late_and_tied(process, subjects, random):
    """Every time is rounded up to a tick, which leaves the incidence at ticks as it is."""
    rows = _first_events(process, subjects, random)
    rows["stop"] = _next_tick(rows["stop"])
    rows = _censored(rows, _next_tick(_last_seen(subjects, random)))
    return _from_entry(rows, _next_tick(_entries(subjects, random)))


def recurrent(process, subjects, random):
    covariates = _covariates(subjects, random)
    frailty = random.gamma(1 / process.frailty_variance, process.frailty_variance, subjects)
    intensities = {
        ("well", "well"): frailty * process.rate(covariates["x"].to_numpy()),
        ("well", "dead"): process.death_rate,
    }
    return msxr.simulate(
        intensities, covariates, until=END, censoring=CENSORING_RATE, recurrent=True, seed=random
    )
