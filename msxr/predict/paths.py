"""Paths drawn from a fitted model's increments, at one profile."""

from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._arrays import running
from .._labels import find_state
from .._messages import arrow, check_limit, check_whole_number, warn_past_follow_up
from .._times import align, as_shown, numbers, snap
from .._types import Number, State
from ..engine.amounts import continuous_amounts, jump_amounts
from ..engine.increments import Covariates, Increments
from ..engine.meshes import graded_edges
from ..estimators.fitted_model import FittedModel
from ..histories.drawn_stays import DrawnStays, starts_of
from ..histories.graph import reachable
from ..histories.histories import Histories
from ..histories.rows import NO_TRANSITION, Rows
from .jobs import Job
from .profile_inputs import profiles_for
from .profiles import Columns, ProfilesLike
from .question import Question, prepare

_ROUNDING = 1e-9
_CERTAIN = 100.0  # stands for the infinite hazard of a jump of one; no exponential draw nears it
# A curved intensity is taken as constant over some 20,000 short steps, with its exact integral.
_HALVINGS = 9
_FEWER = "Simulate fewer subjects, or end sooner with until=."


@dataclass(frozen=True)
class _PathSteps:
    """Step 2i is the drift on (knots[i], knots[i + 1]), and step 2i + 1 the jump at its end.

    A path's place is the number of steps behind it, with a fraction inside a step that flows.
    """

    knots: NDArray
    amounts: NDArray  # (transitions, steps)
    exponential: bool  # jumps flow too: they are exp(dA), not I + dA

    def time(self, place: NDArray, step: NDArray) -> NDArray:
        low, high = self.knots[step // 2], self.knots[step // 2 + 1]
        return np.where(step % 2, high, low + (place - step) * (high - low))


class _WaysOut:
    """The ways out of one state."""

    def __init__(self, steps: _PathSteps, members: NDArray, destinations: NDArray) -> None:
        self.steps, self.destinations = steps, destinations
        self.shares = np.cumsum(np.maximum(steps.amounts[members], 0.0), axis=0)
        self.hazard = self.shares[-1].copy()
        if not steps.exponential:
            left = np.maximum(1 - self.hazard[1::2], np.exp(-_CERTAIN))
            self.hazard[1::2] = -np.log(left)
        self.cumulative = running(self.hazard)

    def draw(self, place: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
        """The place, time and destination of the next transition. The time may be infinite."""
        now = np.interp(place, np.arange(len(self.cumulative)), self.cumulative)
        target = now + rng.standard_exponential(len(place))
        step = np.searchsorted(self.cumulative, target, side="right") - 1
        moves = step < len(self.hazard)
        step, target = step[moves], target[moves]
        reached = step + (target - self.cumulative[step]) / self.hazard[step]
        if not self.steps.exponential:
            reached = np.where(step % 2, step + 1, reached)
        chosen = (self.shares[:-1, step] <= rng.random(len(step)) * self.shares[-1, step]).sum(0)
        place, time = place.copy(), np.full(len(place), np.inf)
        destination = np.full(len(place), NO_TRANSITION)
        place[moves], time[moves] = reached, self.steps.time(reached, step)
        destination[moves] = self.destinations[chosen]
        return place, time, destination


def simulate_paths(
    fitted: FittedModel,
    *,
    profile: ProfilesLike | None,
    subjects: int,
    from_state: State,
    until: Number,
    start: Number,
    seed: int | np.random.Generator | None,
) -> Histories:
    if fitted.landmark is not None:
        raise ValueError(
            "A landmark fit estimates who is where at each time, not whole paths. To simulate "
            "under the Markov assumption, fit without landmark=."
        )
    check_whole_number("subjects", subjects, 1)
    check_limit("Subjects", subjects, _limits.SIMULATED_ROWS, _FEWER)
    if np.ndim(until) or np.ndim(start) or numbers("until", until) <= numbers("start", start):
        raise ValueError(f"until={until!r} must be one time, later than start={start!r}.")
    origin = find_state(from_state, fitted.states)
    if fitted.states[origin] not in dict(fitted.transitions):
        raise ValueError(f"No transition leaves {from_state!r}. Choose another from_state.")
    question = Question(quantity="probability", times=until, start=start, from_state=from_state)
    _, request = prepare(fitted, question)
    columns = _one_profile(fitted, profile)
    covariates = Job(fitted, request).covariates(columns, 1)
    start, until = request.query.starts[0], request.query.times[0]
    steps = _steps(fitted.increments, covariates, start, until)
    exits = _exits(fitted, steps, origin)
    last = fitted.follow_up[covariates.stratum[0]].max()
    baselines = fitted.increments.baselines[covariates.stratum[0]]
    smooth = [baselines[g].smooth is not None for g in fitted.increments.group if g >= 0]
    if fitted.step is None and until > last and not all(smooth):
        only_given = "After that, paths move only by the given rates."
        warn_past_follow_up(until, last, only_given if any(smooth) else "No path moves after that.")

    rng, reset = np.random.default_rng(seed), fitted.step is not None
    subject, stop, state, destination = _stays(exits, np.full(subjects, origin), rng, reset=reset)
    start = float(as_shown(start))
    stop = _separated(subject, stop, start)
    begin = starts_of(subject, stop, start)
    rows = Rows(
        ids=np.arange(1, subjects + 1),
        subject=subject,
        start=begin,
        stop=stop,
        origin=state,
        destination=destination,
        entered=begin,
        source=np.arange(len(subject)),
        covariates=pd.DataFrame(
            {name: values.repeat(len(subject)) for name, values in columns.items()},
            index=pd.RangeIndex(len(subject)),
        ),
    )
    return Histories(rows, fitted.states, fitted.transitions, fitted.attributes["time_unit"])


def _one_profile(fitted: FittedModel, profile: ProfilesLike | None) -> Columns:
    profiles = profiles_for(fitted.design, {} if profile is None else profile)
    if (count := prod(profiles.sizes.values())) > 1:
        raise ValueError(f"Paths are drawn at one profile, not {count:,}. Give a dict of values.")
    profiles.check_complete(fitted.design)
    return {name: column.values for name, column in profiles.sides[0].items()}


def _steps(increments: Increments, profile: Covariates, start: float, until: float) -> _PathSteps:
    baselines = increments.baselines[profile.stratum[0]]
    changes = [times for baseline in baselines for times in (baseline.times, baseline.breaks)]
    knots = np.unique(np.concatenate([[start, until], *changes]))
    knots = knots[(start <= knots) & (knots <= until)]
    if any(baseline.curved for baseline in baselines):
        knots = np.union1d(knots, graded_edges(np.array([start, until]), _HALVINGS))
    amounts = np.zeros((len(increments.group), 2 * (len(knots) - 1)))
    for k in np.flatnonzero(increments.group >= 0).tolist():
        times = baselines[increments.group[k]].times
        inside = (start < times) & (times <= until)
        jumps = jump_amounts(increments, profile, k).value[inside, 0]
        amounts[k, 2 * np.searchsorted(knots, times[inside]) - 1] = jumps
        amounts[k, ::2] = continuous_amounts(increments, profile, k, knots).value[:, 0]
    return _PathSteps(knots, amounts, any(baseline.exponential for baseline in baselines))


def _exits(fitted: FittedModel, steps: _PathSteps, origin: int) -> dict[int, _WaysOut]:
    """By state, for those that a path can reach and leave. Their increments must be proper."""
    ends, size = fitted.increments.transitions, len(fitted.states)
    allowed = np.zeros((size, size), dtype=bool)
    allowed[tuple(ends[steps.amounts.any(axis=1)].T)] = True
    exits, faults = {}, []
    for state in np.intersect1d([origin, *np.flatnonzero(reachable(allowed)[origin])], ends[:, 0]):
        members = np.flatnonzero(ends[:, 0] == state)
        amounts = steps.amounts[members]
        for step, k in np.argwhere(~(np.isfinite(amounts) & (amounts >= -_ROUNDING)).T)[:1]:
            name = arrow((fitted.states[state], fitted.states[ends[members[k], 1]]))
            faults.append((step, f"the increment of {name} is {amounts[k, step]:.3g}", ""))
        leaving = amounts[:, 1::2].sum(axis=0) * (not steps.exponential)
        for i in np.flatnonzero(leaving > 1 + _ROUNDING)[:1]:
            fault = f"the increments out of {fitted.states[state]!r} sum to {leaving[i]:.3g}"
            faults.append((2 * i + 1, fault, " Or fit Cox with jumps='exponential'."))
        if not faults:
            exits[int(state)] = _WaysOut(steps, members, ends[members, 1])
    if faults:
        step, fault, remedy = min(faults)
        raise ValueError(
            f"No paths can be drawn at this profile: at time {steps.knots[step // 2 + 1]:g} "
            f"{fault}, which is not a probability. End sooner with until=, or choose another "
            f"profile or model.{remedy}"
        )
    return exits


def _stays(
    exits: dict[int, _WaysOut], state: NDArray, rng: np.random.Generator, *, reset: bool
) -> list[NDArray]:
    """Subject, stop, origin and destination."""
    steps = next(iter(exits.values())).steps
    until = steps.knots[-1:]
    who, place, now = np.arange(len(state)), np.zeros(len(state)), np.zeros(len(state))
    stays = DrawnStays(_FEWER)
    while len(who):
        stop, target = np.empty(len(who)), np.empty(len(who), dtype=int)
        for origin, ways_out in exits.items():
            here = np.flatnonzero(state == origin)
            place[here], stop[here], target[here] = ways_out.draw(place[here], rng)
        if reset:
            place[:], stop = 0.0, align(now + stop, until)
        target[stop > until] = NO_TRANSITION
        stop = np.minimum(stop, until)
        # Whoever arrives at the very end has no further stay, unless the same jump moves it on.
        real = (target != NO_TRANSITION) | (now < until) | (len(stays) == 0)
        stays.add(who[real], stop[real], state[real], target[real])
        going = np.isin(target, list(exits))
        who, place, now, state = who[going], place[going], stop[going], target[going]
    return stays.by_subject()


def _separated(subject: NDArray, stop: NDArray, start: float) -> NDArray:
    """One exponential jump can hold several transitions. All but its last move slightly earlier.

    At the very start there is no earlier time, so all but the first move slightly later. A smooth
    intensity's transitions are parted in the same way, if they are too close to tell apart.
    """
    stop = snap(np.maximum(stop, start))
    tied = np.append((subject[1:] == subject[:-1]) & (stop[1:] == stop[:-1]), False)
    if not tied.any():
        return stop
    lasts = np.flatnonzero(~tied)
    run = np.searchsorted(lasts, np.arange(len(stop)))
    after, before = (
        lasts[run] - np.arange(len(stop)),
        np.arange(len(stop)) - np.append(-1, lasts)[run] - 1,
    )
    times = np.union1d(stop, [start])
    gaps = np.append(np.diff(times), np.inf)
    room = gaps[np.maximum(np.searchsorted(times, stop) - 1, 0)]
    shift = np.minimum(1e-8 * np.abs(times).max(), room / (2 * after.max() + 2))
    return np.where(stop == start, stop + before * shift, stop - after * shift)
