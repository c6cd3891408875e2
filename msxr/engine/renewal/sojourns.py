"""One sojourn, at the data's own durations: how it ends, and how that depends on the fit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..amounts import Amounts, continuous_amounts, jump_terms
from ..compiling import kernel
from ..increments import Baseline, Covariates, Increments
from ..query import Query

# When everyone at risk leaves, rounding can miss a total of one by this much.
_ROUNDING = 8 * np.finfo(float).eps
_LONG_LOOP = 8
_GRADED_STEPS = 1e-6, 8, 128  # the first and last of the finer edges, in steps, and how many


class Exits:
    """The ways out of one state in one stratum, up to a horizon.

    An *entry* is one exit at one of the durations at which it can be taken. Entries are listed exit
    by exit, and ``entries[k]`` is the slice of exit k. A smooth intensity is cut into short cells,
    and each cell's amount is taken at its middle.
    """

    def __init__(
        self, increments: Increments, stratum: int, state: int, query: Query, horizon: float
    ) -> None:
        leaving = (increments.transitions[:, 0] == state) & (increments.group >= 0)
        self.increments, self.stratum, self.state = increments, stratum, state
        self.transitions: list[int] = np.flatnonzero(leaving).tolist()
        self.destinations: list[int] = increments.transitions[leaving, 1].tolist()
        self.groups: list[int] = increments.group[leaving].tolist()
        self.baselines = [increments.baselines[stratum][group] for group in self.groups]
        self.edges = _cell_edges(self.baselines, query, horizon)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        by_exit = [
            b.times[: np.searchsorted(b.times, horizon, "right")] if b.smooth is None else middles
            for b in self.baselines
        ]
        bounds = np.cumsum([0, *map(len, by_exit)])
        self.entries = [slice(*bounds[k : k + 2]) for k in range(len(by_exit))]
        # The distinct durations, and each entry's place among them.
        self.durations, self.place = np.unique(np.concatenate(by_exit), return_inverse=True)
        # (durations, exits): the entry there, or -1.
        self.entry_at = np.full((len(self.durations), len(by_exit)), -1)
        self.exponential = np.zeros(len(self.durations), dtype=bool)
        for k, (entries, baseline) in enumerate(zip(self.entries, self.baselines, strict=True)):
            self.entry_at[self.place[entries], k] = np.arange(entries.start, entries.stop)
            self.exponential[self.place[entries]] |= baseline.exponential or baseline.continuous

    def design(self, k: int, features: NDArray) -> tuple[NDArray, NDArray]:
        """An exit's x and whitened z, each with the profiles last and the risk score folded in."""
        first, past = self.increments.offsets[self.transitions[k] :][:2]
        width = self.baselines[k].jumps.shape[1]
        return features[first + 1 :][:width], features[first + 1 + width : past]

    @cached_property
    def slope_terms(self) -> list[NDArray]:
        """By exit, (entries, 1 + z): the exposure and the mean of ``Terms``, for a Cox model."""
        by_exit = []
        for group, entries in zip(self.groups, self.entries, strict=True):
            count = entries.stop - entries.start
            terms = jump_terms(self.increments, (self.stratum, group), slice(count))
            by_exit.append(np.column_stack([terms.exposure, terms.mean[:, 0]]))
        return by_exit

    def amounts(self, covariates: Covariates, features: NDArray) -> NDArray:
        """(entries, profiles): the increments dA."""
        amounts = np.empty((len(self.place), features.shape[1]))
        for k, entries in enumerate(self.entries):
            if self.baselines[k].smooth is not None:
                amounts[entries] = self.smooth_amounts(k, covariates, slopes=False).value
                continue
            jumps = self.baselines[k].jumps[: entries.stop - entries.start]
            amounts[entries] = np.einsum("mx,xn->mn", jumps, self.design(k, features)[0])
        return amounts

    def smooth_amounts(self, k: int, covariates: Covariates, *, slopes: bool) -> Amounts:
        transition = self.transitions[k]
        return continuous_amounts(
            self.increments, covariates, transition, self.edges, slopes=slopes
        )

    def sojourn(self, amounts: NDArray, *, outlasted: int = 0) -> "Sojourn":
        """Given that it has outlasted the first few durations."""
        amounts = np.where(self.place[:, None] < outlasted, 0.0, amounts) if outlasted else amounts
        total = np.zeros((len(self.durations), amounts.shape[1]))
        for entries in self.entries:
            total[self.place[entries]] += amounts[entries]
        stay = np.where(np.abs(1 - total) < _ROUNDING, 0.0, 1 - total)
        share, bend = np.ones_like(total), np.zeros_like(total)
        # Here the exits compete at constant rates for an instant, which ends at most one sojourn.
        at, rate = self.exponential, total[self.exponential]
        stay[at], share[at] = np.exp(-rate), np.where(rate == 0, 1.0, -np.expm1(-rate) / rate)
        near_zero = rate * (1 / 3 - rate / 8) - 1 / 2
        bend[at] = np.where(np.abs(rate) < 1e-4, near_zero, (stay[at] - share[at]) / rate)
        survival = np.ones((len(stay) + 1, stay.shape[1]))
        np.cumprod(stay, axis=0, out=survival[1:])
        masses = amounts * (survival[:-1] * share)[self.place]
        return Sojourn(outlasted, amounts, masses, total, share, bend, stay, survival)


def _cell_edges(baselines: list[Baseline], query: Query, horizon: float) -> NDArray:
    """The lattice, made finer near zero, where a hazard may be infinite.

    No cell straddles a jump, a break or a time of the query, so the first sojourn is exact.
    """
    assert query.step is not None
    if all(baseline.smooth is None for baseline in baselines):
        return np.zeros(0)
    steps = np.append(np.geomspace(*_GRADED_STEPS), np.arange(horizon // query.step + 1))
    knots = [times for baseline in baselines for times in (baseline.times, baseline.breaks)]
    edges = np.concatenate([[0.0], steps * query.step, query.starts, query.times, *knots])
    # A cell that is a mere rounding error wide would have its middle on an edge.
    edges = np.unique(np.append(edges[(edges >= 0) & (edges < horizon)], max(horizon, 0.0)))
    return edges[np.append(True, np.diff(edges) > 1e-12 * edges[1:])]


class Sojourn(NamedTuple):
    outlasted: int  # the number of durations that it is known to have outlasted
    # (entries, profiles)
    amounts: NDArray  # the increments dA
    masses: NDArray  # of the kernel: the chance that the sojourn ends in this entry
    # (durations, profiles)
    total: NDArray  # the sum of the amounts
    share: NDArray  # the chance of an exit is share * amount
    bend: NDArray  # the derivative of `share` in `total`
    stay: NDArray  # the chance of no exit
    survival: NDArray  # one longer: the chance of outlasting 0, 1, ... durations


class Sweep:
    """Turns an answer's derivatives in a sojourn's masses into its derivatives in the amounts."""

    def __init__(self, sojourn: Sojourn, exits: Exits) -> None:
        self.sojourn, self.exits = sojourn, exits
        self._tiled, self._memory = {1: sojourn}, np.zeros(0)

    def blank_gains(self, times: int) -> NDArray:
        """Zeros (entries, times, profiles). They overwrite the last ones, to spare page faults."""
        entries, profiles = self.sojourn.amounts.shape
        size = entries * times * profiles
        if size > len(self._memory):
            self._memory = np.empty(size)
        self._memory[:size] = 0.0
        return self._memory[:size].reshape(entries, times, profiles)

    def __call__(self, gains: NDArray, floor: NDArray) -> None:
        """Change ``gains`` in place. One below ``floor`` (times,) is rounding."""
        entries, times, profiles = gains.shape
        # A few profiles are repeated for every time, so that the inner loops are still long.
        copies = times if profiles < _LONG_LOOP else 1
        if copies not in self._tiled:
            outlasted, *arrays = self.sojourn
            self._tiled[copies] = Sojourn(outlasted, *(np.tile(array, copies) for array in arrays))
        shape = times // copies, copies * profiles
        _sweep(
            self._tiled[copies],
            self.exits.entry_at,
            self.exits.exponential,
            np.repeat(floor, profiles).reshape(shape),
            gains.reshape(entries, *shape),
        )


@kernel
def _sweep(
    sojourn: Sojourn, entry_at: NDArray, exponential: NDArray, floor: NDArray, gains: NDArray
) -> None:
    """An amount adds mass to its own exit, and takes it from all that would have followed.

    So the sweep runs backwards over the durations.
    """
    _, times, profiles = gains.shape
    present = np.zeros((times, profiles))  # the exits' gains at this duration, times their amounts
    onward = np.zeros((times, profiles))  # the expected gain of a sojourn that outlasts it
    _, amounts, _, total, share, bend, stay, survival = sojourn
    for i in range(len(entry_at) - 1, -1, -1):
        for entry in entry_at[i]:
            for t in range(times if entry >= 0 else 0):
                for n in range(profiles):
                    gain = 0.0 if abs(gains[entry, t, n]) < floor[t, n] else gains[entry, t, n]
                    present[t, n] += amounts[entry, n] * gain
                    gains[entry, t, n] = gain - onward[t, n]
        for entry in entry_at[i]:
            for t in range(times if entry >= 0 and exponential[i] else 0):
                for n in range(profiles):
                    bent = bend[i, n] * (present[t, n] - total[i, n] * onward[t, n])
                    gains[entry, t, n] = share[i, n] * gains[entry, t, n] + bent
            possible = i >= sojourn.outlasted
            for t in range(times if entry >= 0 else 0):
                for n in range(profiles):
                    # Zero stays zero, even where an improper estimate has overflowed later on.
                    slope = gains[entry, t, n]
                    gains[entry, t, n] = survival[i, n] * slope if possible and slope != 0 else 0.0
        for t in range(times):
            for n in range(profiles):
                onward[t, n] = share[i, n] * present[t, n] + stay[i, n] * onward[t, n]
                present[t, n] = 0.0
