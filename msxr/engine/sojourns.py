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

    plus ``(by_time[t, e] + by_duration[i, e]) * extra[t, e, k]`` for each term e whose
    ``span[t, e]`` has i in it.
    """

    cells: NDArray  # (cells,) their places among rows * outputs
    size: NDArray  # (cells,) the unit of their gains
    series: NDArray  # (n, exits, length, cells)
    point: NDArray  # (times,)
    taps: NDArray  # (times, 3)
    shift: NDArray  # (m,)
    split: NDArray  # (m, 2)
    span: NDArray  # (times, terms, 2)
    by_time: NDArray  # (times, terms)
    by_duration: NDArray  # (m, terms)
    extra: NDArray  # (n, times, terms, exits, cells)
    past: NDArray  # (times,) later durations gain nothing
    floor: NDArray  # (times,) a smaller gain is rounding


class Sweep(NamedTuple):
    """A sojourn, what is gained from it, and where its jumps are among all of the fit's."""

    sojourn: Sojourn
    survival: NDArray  # (n, m + 1)
    gains: Gains
    design: NDArray  # (n, exits, x)
    place: NDArray  # (exits, m) of the jump's first component; -1 if there is no jump


@kernel
def sweep(
    given: Sweep, n: int, weight: float, first: int, by_jump: NDArray, by_scale: NDArray
) -> None:
    """From profile n's gains by mass to its derivatives by jump, backwards over the durations.

    A jump adds mass to its own exit, and takes it from all that would have followed: ``onward``.
    Adds to ``by_jump`` (jumps, times, rows * outputs), for the times from ``first`` on; and to
    ``by_scale`` (exits, times, rows * outputs), which is in the logarithm of an exit's intensity.
    """
    (amount, share, bend, stay), survival, gains, design, place = given
    cells, size, series, point, taps, shift, split, span, by_time, by_duration = gains[:10]
    extra, past, floor = gains[10:]
    exits, width, (_, times, every) = len(place), len(cells), by_jump.shape
    # A lane is one cell at one time.
    lanes = times * width
    answer, unit, least = np.empty(lanes, dtype=np.uint64), np.empty(lanes), np.empty(lanes)
    for a in range(lanes):
        answer[a] = a // width * every + cells[a % width]
        unit[a], least[a] = weight * size[a % width], floor[first + a // width]
    gain, total = np.zeros((exits, lanes)), np.zeros((exits, lanes))
    onward, mean = np.zeros(lanes), np.zeros(lanes)
    flat = by_jump.reshape(len(by_jump), times * every)
    for i in range(past[first : first + times].max() - 1, -1, -1):
        leaving = 0.0
        for k in range(exits):
            if place[k, i] < 0:
                continue
            for t in range(first, first + times):
                if i >= past[t]:
                    continue
                lane = np.uint64((t - first) * width)
                for s in range(2):
                    if split[i, s] == 0:
                        continue
                    for p in range(3):
                        at, scale = point[t] - 1 + p - shift[i] - s, split[i, s] * taps[t, p]
                        if scale != 0 and at > 0:
                            for c in range(np.uint64(width)):
                                gain[k, lane + c] += scale * series[n, k, at, c]
                for e in range(span.shape[1]):
                    if span[t, e, 0] <= i < span[t, e, 1]:
                        scale = by_time[t, e] + by_duration[i, e]
                        for c in range(np.uint64(width)):
                            gain[k, lane + c] += scale * extra[n, t, e, k, c]
            chance = amount[n, k, i]
            leaving += chance
            for a in range(lanes):
                gain[k, a] = 0.0 if abs(gain[k, a]) < least[a] else gain[k, a]
                mean[a] += chance * gain[k, a]
        alive, part, curve, staying = survival[n, i], share[n, i], bend[n, i], stay[n, i]
        for k in range(exits):
            if place[k, i] < 0:
                continue
            chance, lost = amount[n, k, i], part + curve * leaving
            for a in range(lanes):
                slope = part * gain[k, a] + curve * mean[a] - lost * onward[a]
                # Zero stays zero, even where an improper estimate has overflowed later on.
                gain[k, a] = alive * unit[a] * slope if slope != 0 else 0.0
                total[k, a] += chance * gain[k, a]
            for x in range(design.shape[2]):
                jump, scale = np.uint64(place[k, i] + x), design[n, k, x]
                if scale != 0:
                    for a in range(lanes):
                        flat[jump, answer[a]] += scale * gain[k, a]
            for a in range(lanes):
                gain[k, a] = 0.0
        for a in range(lanes):
            onward[a], mean[a] = part * mean[a] + staying * onward[a], 0.0
    for k in range(exits):
        for a in range(lanes):
            by_scale[k, a // width, cells[a % width]] += total[k, a]


@kernel
def add_noise(by_jump: NDArray, noise_at: NDArray, noise: NDArray, variance: NDArray) -> None:
    """Add the variance from one baseline's factors, given derivatives (jumps, x, answers)."""
    loading = np.zeros(len(variance))
    for f in range(len(noise_at)):
        at = noise_at[f]
        if at >= len(by_jump):
            break
        for x in range(noise.shape[1]):
            scale = noise[f, x]
            for a in range(len(variance)):
                loading[a] += scale * by_jump[at, x, a]
        for a in range(len(variance)):
            variance[a] += loading[a] * loading[a]
            loading[a] = 0.0
