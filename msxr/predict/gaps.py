"""Answers that the data cannot give, because they rest on an intensity that was not estimated.

There are two kinds of gap. If nobody in a group was ever at risk in a state, its exits are
unknown there, and whatever rests on them is NaN. If a column was left out of a transition, a
profile that leans on it gets the estimate with that effect at zero, and no error.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._messages import arrow, listed
from ..design.matrices import Design
from ..engine.increments import Increments
from ..estimators.fitted_model import FittedModel
from ..results.schema import VARIABLES
from .jobs import Job
from .profiles import Columns

# The reason that is given where an answer's gaps are not traced one by one.
ANY_GAP = "They rest on a column that was left out, or on a state in which nobody was at risk."
_BATCH = 2**14


def unseen_transitions(fitted: FittedModel) -> NDArray:
    """(strata, transitions): nobody was at risk of it, nor of another that shares its baseline."""
    increments = fitted.increments
    occupied = np.ones((len(fitted.follow_up), increments.states), dtype=bool)
    occupied[:, : len(fitted.states)] = fitted.follow_up > -np.inf
    if fitted.landmark is not None:
        # Those in a landmark fit cannot be in an earlier state, so nothing is missing there.
        initial = np.isin(fitted.states, fitted.landmark.states)
        initial = np.pad(initial, (0, increments.states - len(initial)))[None]
        always = np.full(len(increments.group), -np.inf)
        occupied |= _earliest_arrivals(increments, initial, always) == np.inf
    unseen = ~occupied[:, increments.transitions[:, 0]]
    unseen[:, (increments.group < 0) | increments.given] = False
    for group in np.unique(increments.group[unseen.any(axis=0)]):
        members = increments.group == group
        unseen[:, members] = unseen[:, members].all(axis=1, keepdims=True)
    return unseen


def has_gaps(fitted: FittedModel) -> bool:
    return bool(fitted.design.left_out) or bool(unseen_transitions(fitted).any())


class GapMarker:
    """Runs a job, and adds the variable ``not_estimable``.

    With a ``population``, the job's answer is an average, which is marked if any member's is.
    """

    def __init__(self, fitted: FittedModel, job: Job, population: Columns | None = None) -> None:
        self.job, self.population = job, population or {}
        self.states, self.unseen = fitted.states, unseen_transitions(fitted)
        self.is_semi_markov = fitted.step is not None

    def narrowed(self, positions: Mapping[Hashable, NDArray]) -> Self:
        marker = copy(self)
        marker.job = self.job.narrowed(positions)
        return marker

    @property
    def variables(self) -> dict[str, dict[str, int]]:
        return self.job.variables | {"not_estimable": self.job.request.layout()}

    @property
    def seconds(self) -> float:
        return self.job.seconds

    def __call__(self, sides: Sequence[Columns], size: int) -> dict[str, NDArray]:
        result = self.job(sides, size)
        unknown, assumed = np.zeros((2, size, *self.job.request.query.shape), dtype=bool)
        for members, count, profile in self._members(sides, size):
            for is_unseen, affected, cells in self._gaps(members, count):
                marks = unknown if is_unseen else assumed
                marks[affected if profile is None else profile] |= cells
        marked = unknown | assumed
        if marked.any():
            _blank(result, unknown, marked)
        return result | {"not_estimable": marked}

    def _members(
        self, sides: Sequence[Columns], size: int
    ) -> Iterator[tuple[Sequence[Columns], int, int | None]]:
        """Batches of profiles with their length, and the number of the average that they are in."""
        if not self.population:
            yield sides, size, None
            return
        subjects = len(next(iter(self.population.values())))
        for profile in range(size):
            for first in range(0, subjects, _BATCH):
                count = min(_BATCH, subjects - first)
                batch = {name: v[first : first + count] for name, v in self.population.items()}
                settings = [{n: v[[profile] * count] for n, v in side.items()} for side in sides]
                yield [batch | setting for setting in settings], count, profile

    def _gaps(self, sides: Sequence[Columns], size: int) -> Iterator[tuple[bool, NDArray, NDArray]]:
        """For each gap: whether it is an unseen state's, the profiles that have it, its cells."""
        design, switches = self.job.design, self.job.request.query.switches
        strata = np.array([design.strata.index(side, size, lambda _: "") for side in sides])
        for number, side in enumerate(sides):
            since = switches[number - 1] if len(switches) and number else -np.inf
            # Along a path, a state may have been entered while in an earlier stratum.
            routes = strata[: number + 1] if len(switches) else strata[number : number + 1]
            unseen = self.unseen[strata[number]].T & (strata[number] >= 0)
            for is_unseen, by_transition in (
                (True, dict(enumerate(unseen))),
                (False, design.unsupported(side, size)),
            ):
                for transition, has_gap in by_transition.items():
                    for route in np.unique(routes[:, has_gap], axis=1).T:
                        affected = has_gap & (routes == route[:, None]).all(axis=0)
                        yield is_unseen, affected, self._cells(transition, route, since)

    def _cells(self, transition: int, strata: Sequence[int], since: float = -np.inf) -> NDArray:
        """Which answers, by (start, time, row, output), rest on a transition's intensity."""
        query, increments = self.job.request.query, self.job.solver.increments
        origin = increments.transitions[transition, 0]
        if query.quantity in ("cumulative_intensity", "kernel"):  # These follow a single stay.
            reached = np.where(query.initial[:, origin] > 0, -np.inf, np.inf)
        else:
            moves = [_first_moves(increments, self.job.design, s) for s in strata if s >= 0]
            opening = np.min(moves, axis=0)
            reached = _earliest_arrivals(increments, query.initial, opening)[:, origin]
        matters = np.maximum(np.maximum(query.starts, since)[:, None, None], reached)
        return (query.times[:, None] > matters)[..., None] & self._moved_outputs(transition)

    def _moved_outputs(self, transition: int) -> NDArray:
        """The outputs that depend on a transition's intensity, once its origin is occupied."""
        query, increments = self.job.request.query, self.job.solver.increments
        ends, weights = increments.transitions, query.readout
        origin, destination = ends[transition]
        if query.quantity == "cumulative_intensity":
            return (weights[:, [origin, destination]] != 0).any(axis=1)
        if query.quantity == "kernel":
            return (weights[:, ends[ends[:, 0] == origin, 1]] != 0).any(axis=1)
        downstream = np.zeros(increments.states, dtype=bool)
        if origin != destination or self.is_semi_markov:  # A recurrence only restarts the clock.
            opening = np.where(increments.group >= 0, -np.inf, np.inf)
            start = np.eye(increments.states)[[origin]]
            downstream = _earliest_arrivals(increments, start, opening)[0] < np.inf
        if query.quantity == "expected_transitions":
            counted = downstream[ends[:, 0]] & (increments.group >= 0)
            counted[transition] = True
            return (weights[:, counted] != 0).any(axis=1)
        # A sum over all the states downstream does not depend on how they share their probability.
        return (weights[:, downstream] != weights[:, [origin]]).any(axis=1)

    def reasons(self, strata: NDArray) -> list[str]:
        """In words, the gaps that the question can meet in the strata of a mask."""
        design, ends = self.job.design, self.job.solver.increments.transitions
        labels = design.strata.labels()
        places: dict[str, None] = {}
        unseen = self.unseen & strata[:, None]
        # Strata with the same gaps are alike enough that the first few of them decide.
        for transition in np.flatnonzero(unseen.any(axis=0)).tolist():
            for stratum in np.flatnonzero(unseen[:, transition])[:20]:
                if self._cells(transition, [stratum]).any():
                    group = ", ".join(f"{n}={listed([v[stratum]])}" for n, v in labels.items())
                    state = repr(self.states[ends[transition, 0]])
                    places[f"{state} where {group}" if group else state] = None
        reasons = []
        if places:
            named = "; ".join(list(places)[:5]) + ("; and others" if len(places) > 5 else "")
            reasons.append(
                f"Nobody was ever at risk in {named}, so what happens there is unknown. "
                "Choose another from_state, or merge groups."
            )
        numbers = {k for relation in design.left_out for k in relation.block.members}
        pairs = dict.fromkeys((self.states[a], self.states[b]) for a, b in ends[sorted(numbers)])
        if pairs:
            reasons.append(
                f"A column was left out of {listed(map(arrow, pairs))}. A profile that leans on it "
                "takes its effect as zero, and has no standard error. Merge levels, or give that "
                "transition a simpler formula."
            )
        return reasons


def _first_moves(increments: Increments, design: Design, stratum: int) -> NDArray:
    """(transitions,) the time before which each has no intensity. It may be infinite."""
    regressions = {transition for block in design.varying for transition in block.members}
    first = np.full(len(increments.group), np.inf)
    for transition in np.flatnonzero(increments.group >= 0):
        baseline = increments.baselines[stratum][increments.group[transition]]
        # An additive regression uses every column of its jumps, and any other transition only one.
        columns = slice(None) if transition in regressions else [increments.component[transition]]
        moves = baseline.times[baseline.jumps[:, columns].any(axis=1)]
        first[transition] = -np.inf if baseline.continuous else moves.min(initial=np.inf)
    return first


def _earliest_arrivals(increments: Increments, initial: NDArray, opening: NDArray) -> NDArray:
    """(rows, states): a time before which each state cannot have been entered."""
    arrivals = np.where(initial > 0, -np.inf, np.inf)
    origins, destinations = increments.transitions.T
    while True:
        earlier = arrivals.copy()
        np.minimum.at(earlier.T, destinations, np.maximum(arrivals[:, origins], opening).T)
        if np.array_equal(earlier, arrivals):
            return arrivals
        arrivals = earlier


def _blank(result: dict[str, NDArray], unknown: NDArray, marked: NDArray) -> None:
    """Write NaN for the ``unknown`` estimates, and for the errors and limits of the ``marked``."""
    for name, values in result.items():
        if name == "improper":
            values[unknown] = False
        elif name == "critical_value":
            values[marked.any(axis=(1, 2))] = np.nan
        elif name.endswith("_cov"):
            values[marked[..., None, None] | marked[:, :, :, None, None]] = np.nan
        elif name != "beyond_sojourns":
            values[unknown if name in VARIABLES else marked] = np.nan
