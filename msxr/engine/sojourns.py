"""One sojourn, at the data's own durations: how it ends, and how that depends on the fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiling import kernel
from .increments import Increments

# When everyone at risk leaves, rounding can miss a total of one by this much.
_ROUNDING = 8 * np.finfo(float).eps


class Sojourn(NamedTuple):
    """For n profiles, a state's ``exits`` and its m durations."""

    amount: NDArray  # (n, exits, m) the increments dA
    share: NDArray  # (n, m) the chance of an exit is share * amount
    bend: NDArray  # (n, m) the derivative of `share` in the total amount
    stay: NDArray  # (n, m) the chance of none

    def after(self, first: int) -> "Sojourn":
        """Given that it has outlasted the first durations."""
        return Sojourn(*(np.ascontiguousarray(array[..., first:]) for array in self))

    def distribution(self) -> tuple[NDArray, NDArray]:
        """The chance (n, m + 1) of outlasting 0, 1, ... durations, and the masses of the kernel."""
        survival = np.ones((len(self.stay), self.stay.shape[1] + 1))
        np.cumprod(self.stay, axis=1, out=survival[:, 1:])
        return survival, self.amount * (survival[:, :-1] * self.share)[:, None]


class Exits:
    """The ways out of one state in one stratum, up to a horizon."""

    def __init__(self, increments: Increments, stratum: int, state: int, horizon: float) -> None:
        leaving = (increments.transitions[:, 0] == state) & (increments.group >= 0)
        self.state, self.transitions = state, np.flatnonzero(leaving)
        self.destinations: list[int] = increments.transitions[leaving, 1].tolist()
        self.groups: list[int] = increments.group[leaving].tolist()
        self.baselines = [increments.baselines[stratum][group] for group in self.groups]
        self.offsets = increments.offsets[self.transitions]
        own = [b.times[: np.searchsorted(b.times, horizon, side="right")] for b in self.baselines]
        self.times = np.unique(np.concatenate(own))
        self.places = [np.searchsorted(self.times, times) for times in own]

    def designs(self, features: NDArray) -> list[NDArray]:
        """Each exit's x, as (x, n)."""
        pairs = zip(self.offsets, self.baselines, strict=True)
        return [features[at + 1 :][: baseline.jumps.shape[1]] for at, baseline in pairs]

    def sojourn(self, features: NDArray) -> Sojourn:
        amount = np.zeros((features.shape[1], len(self.transitions), len(self.times)))
        for k, x in enumerate(self.designs(features)):
            jumps = self.baselines[k].jumps[: len(self.places[k])]
            amount[:, k, self.places[k]] = np.einsum("xn,mx->nm", x, jumps)
        total = amount.sum(axis=1)
        if not self.baselines[0].exponential:
            stay = np.where(np.abs(1 - total) < _ROUNDING, 0.0, 1 - total)
            return Sojourn(amount, np.ones_like(total), np.zeros_like(total), stay)
        # The exits compete at constant rates for an instant, which ends at most one sojourn.
        stay, small = np.exp(-total), np.abs(total) < 1e-4
        share = np.where(total == 0, 1.0, -np.expm1(-total) / total)
        bend = np.where(small, total * (1 / 3 - total / 8) - 1 / 2, (stay - share) / total)
        return Sojourn(amount, share, bend, stay)


class Gains(NamedTuple):
    """What some cells of an answer gain from a unit mass of the kernel, at each of m durations.

    For time t, duration i and exit k, the gain is the sum over s = 0, 1 and p = 0, 1, 2 of

        split[i, s] * taps[t, p] * series[k, point[t] - 1 + p - shift[i] - s]

    plus the sum over e of ``scale[e, t, i] * extra[e, t, k]``.
    """

    cells: NDArray  # (cells,) their places among rows * outputs
    series: NDArray  # (n, cells, exits, length)
    point: NDArray  # (times,)
    taps: NDArray  # (times, 3)
    shift: NDArray  # (m,)
    split: NDArray  # (m, 2)
    scale: NDArray  # (terms, times, m)
    extra: NDArray  # (n, cells, terms, times, exits)
    past: NDArray  # (times,) later durations gain nothing
    floor: NDArray  # (times,) a smaller gain is rounding


class Targets(NamedTuple):
    """Where derivatives are summed, over profiles with weights."""

    weights: NDArray  # (n,)
    design: NDArray  # (n, exits, x)
    column: NDArray  # (exits, m) where that jump begins in `by_jump`; -1 if there is none
    by_jump: NDArray  # (times, rows * outputs, all jumps)
    by_scale: NDArray  # (n, exits, times, rows * outputs) in the logarithm of an exit's intensity


@kernel
def sweep(sojourn: Sojourn, survival: NDArray, gains: Gains, targets: Targets) -> None:
    """From gains by mass to derivatives by jump, backwards over the durations.

    A jump adds mass to its own exit, and takes it from all that would have followed: ``onward``.
    """
    amount, share, bend, stay = sojourn
    cells, series, point, taps, shift, split, scale, extra, past, floor = gains
    weights, design, column, by_jump, by_scale = targets
    exits = amount.shape[1]
    gain, total = np.zeros(exits), np.zeros(exits)
    for n in range(len(amount)):
        for c in range(len(cells)):
            for t in range(len(point)):
                onward, total[:] = 0.0, 0.0
                for i in range(past[t] - 1, -1, -1):
                    mean, leaving = 0.0, 0.0
                    for k in range(exits):
                        if column[k, i] < 0:
                            continue
                        own = 0.0
                        for s in range(2):
                            if split[i, s] != 0:
                                for p in range(3):
                                    at = point[t] - 1 + p - shift[i] - s
                                    if taps[t, p] != 0 and at > 0:
                                        own += split[i, s] * taps[t, p] * series[n, c, k, at]
                        for e in range(len(scale)):
                            own += scale[e, t, i] * extra[n, c, e, t, k]
                        gain[k] = 0.0 if abs(own) < floor[t] else own
                        mean += amount[n, k, i] * gain[k]
                        leaving += amount[n, k, i]
                    lost = onward * (share[n, i] + bend[n, i] * leaving) - bend[n, i] * mean
                    for k in range(exits):
                        if column[k, i] < 0:
                            continue
                        slope = weights[n] * survival[n, i] * (share[n, i] * gain[k] - lost)
                        total[k] += slope * amount[n, k, i]
                        for x in range(design.shape[2]):
                            if design[n, k, x] != 0:
                                by_jump[t, cells[c], column[k, i] + x] += slope * design[n, k, x]
                    onward = share[n, i] * mean + stay[n, i] * onward
                for k in range(exits):
                    by_scale[n, k, t, cells[c]] += total[k]
