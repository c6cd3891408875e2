"""The checks that every family of fit makes of the times at which it is asked for an answer."""

import numpy as np
from numpy.typing import NDArray

from .._messages import listed
from .._times import align, as_shown


def check_from_start(times: NDArray, start: float, *, option: str = "start") -> None:
    """Refuse times before the earliest start, unless they differ from it only by rounding."""
    times = np.atleast_1d(times)
    early = times[align(times, np.array([start])) < start]
    if len(early):
        shown = as_shown(np.array(start))
        raise ValueError(
            f"The times {listed(early)} lie before {option}={shown:g}. Times count "
            f"from the same zero as {option}, not from {option} itself."
        )


def is_past(times: NDArray, last: float) -> bool:
    """Whether a time is later than the ``last`` follow-up by more than rounding."""
    return bool(align(np.atleast_1d(times), np.array([last])).max() > last)
