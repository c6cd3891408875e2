"""The lattice of durations on which a semi-Markov model is solved."""

from fractions import Fraction
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ...engine.lattice import Lattice

# The points of a smooth model's lattice in the longest sojourn, and in one at the lower quartile.
_FEWEST_POINTS, _MOST_POINTS, _POINTS_IN_SHORT = 1000, 5000, 25


def refuse_step_without_lattice(step: float | None, clock: str) -> None:
    if step is not None and clock != "reset":
        raise ValueError("step= sets the lattice of clock='reset'. A Markov model has none.")


def checked_step(step: float) -> float:
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < step < np.inf:
        raise ValueError(f"step={step!r} must be a positive number in the histories' time unit.")
    return float(step)


def smooth_step(durations: NDArray, step: float | None) -> float:
    """The user's step, or for smooth intensities a round one that suits the sojourns observed."""
    if step is not None:
        return checked_step(step)
    longest, short = durations.max(), np.quantile(durations[durations > 0], 0.25)
    wanted = np.clip(short / _POINTS_IN_SHORT, longest / _MOST_POINTS, longest / _FEWEST_POINTS)
    return _rounded_down(wanted)


def choose_step(durations: NDArray, step: float | None) -> float:
    """The user's step, or one that suits the sorted durations at which events happen."""
    if step is not None:
        return checked_step(step)
    if not len(durations):
        return 1.0
    return _common_step(durations) or _fine_step(durations)


def _common_step(durations: NDArray) -> float | None:
    """The longest step that divides every duration, if it leaves room to predict beyond them."""
    longest, points = float(durations[-1]), 1
    most = _limits.LATTICE_POINTS // (4 if (durations % 1).any() else 2)
    while True:
        step = longest / points
        missed = Lattice.of(durations, step).split(durations)[1]
        if not missed.any():
            tidy = float(f"{step:.9g}")
            return tidy if abs(tidy - step) < 1e-12 * step else step
        finer = Fraction(missed[missed > 0][0]).limit_denominator(most // points).denominator
        if finer == 1:
            return None
        points *= finer


def _fine_step(durations: NDArray) -> float:
    """A round number, for durations that no step divides."""
    wanted = np.clip(np.median(durations) / 50, durations[-1] / 10_000, durations[-1] / 1_000)
    if durations[-1] / 10_000 <= 1 < wanted and np.mean(durations % 1 == 0) > 0.5:
        return 1.0  # whole days, say, but for some ties that were set apart
    return _rounded_down(wanted)


def _rounded_down(wanted: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = int(np.floor(np.log10(wanted)))
    steps = [float(f"{digit}e{power}") for digit in (1, 2, 5)]
    return max((step for step in steps if step <= wanted), default=steps[0])
