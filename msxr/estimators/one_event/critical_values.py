"""Critical values of simultaneous bands, for any level and interval.

Each is the half-width of a strip that a Gaussian process stays inside with probability ``level``.
That probability is expanded in the cosines that vanish on the strip's edges.
"""

from collections.abc import Callable
from math import exp, log, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import wofz

from ...results.intervals import normal_critical


def equal_precision(level: float, first_variance: float, last_variance: float) -> float:
    """The fractile of sup |W(v)| / √v between two variances, for a Brownian motion W.

    With c = nv / (1 + nv), this is the supremum of a standardised Brownian bridge.
    """
    length, pointwise = log(last_variance / first_variance), normal_critical(level)
    if length == 0:
        return pointwise
    return _fractile(lambda edge: _standardised_inside(edge, length), level, pointwise)


def hall_wellner(level: float, first: float, last: float) -> float:
    """The fractile of sup |B(c)| for ``first`` ≤ c ≤ ``last``, for a Brownian bridge B."""
    widest = min(max(first, 0.5), last)
    pointwise = normal_critical(level) * sqrt(widest * (1 - widest))
    if first == last:
        return pointwise
    return _fractile(lambda edge: _bridge_inside(edge, first, last), level, pointwise)


def _fractile(inside: Callable[[float], float], level: float, least: float) -> float:
    low = high = least
    while inside(high) < level:
        low, high = high, 1.5 * high
        if high > 1e3 * least:
            raise ValueError(f"level={level!r} is too close to 0 or 1 for a band.")
    return least if high == least else brentq(lambda edge: inside(edge) - level, low, high)


def _frequencies(edge: float, count: int) -> NDArray:
    return (2 * np.arange(count) + 1) * pi / (2 * edge)


def _normal_cosines(edge: float, frequency: NDArray, variance: float) -> NDArray:
    """E[cos(frequency X); |X| < edge] for a centred normal X."""
    if variance == 0:
        return np.ones(len(frequency))
    tails = wofz((1j * edge - frequency * variance) / sqrt(2 * variance))
    tails *= exp(-(edge**2) / (2 * variance)) * np.exp(-1j * frequency * edge)
    return np.exp(-(frequency**2) * variance / 2) - tails.real


def _bridge_inside(edge: float, first: float, last: float) -> float:
    """Brownian motion goes freely to ``first``, inside the strip to ``last``, and freely to 0."""
    frequency = _frequencies(edge, 2_000)
    ends = _normal_cosines(edge, frequency, first) * _normal_cosines(edge, frequency, 1 - last)
    return float(ends @ np.exp(-(frequency**2) * (last - first) / 2)) * sqrt(2 * pi) / edge


def _standardised_inside(edge: float, length: float) -> float:
    """On the scale of log v the process is Ornstein-Uhlenbeck.

    With g the root of the normal density, the probability is <g, exp(-length H) g>, where
    H = -(d/dx)² / 2 + x² / 8 - 1 / 4.
    """
    frequency = _frequencies(edge, 40 if length > 0.05 else 200)
    order = np.arange(len(frequency))

    def squares(waves: NDArray) -> NDArray:  # the integral of u² cos(waves π u) over (0, 1)
        return np.where(waves == 0, 1 / 3, 2 * (-1.0) ** waves / (pi * np.maximum(waves, 1)) ** 2)

    square = squares(abs(order[:, None] - order)) + squares(order[:, None] + order + 1)
    rates, modes = eigh(np.diag(frequency**2 / 2 - 1 / 4) + edge**2 * square / 8)
    root = _normal_cosines(edge, frequency, 2.0) * (8 * pi) ** 0.25 / sqrt(edge)
    return float((root @ modes) ** 2 @ np.exp(-rates * length))
