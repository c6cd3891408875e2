"""Special functions with the derivatives that SciPy lacks, for the Gompertz and gamma families."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import bernoulli, digamma, gammaln, polygamma

from ...engine.compiling import kernel, subroutine

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NEGLIGIBLE_FALL = 38.0  # a density this far below another, in logarithms, adds only rounding
_HUGE_FALL = 1e7  # beyond it a tail is exponential, to within the rounding of its logarithm
_STIRLING_TERMS = 8


@subroutine
def _moments_at(x: float) -> tuple[float, float, float, float]:
    """The integrals of s^k exp(x s) over 0 < s < 1, for k = 0, 1, 2, 3."""
    growth = math.exp(x) if x < 709 else math.inf
    if abs(x) >= 0.25:
        zeroth = (growth - 1) / x
        first = (growth - zeroth) / x
        second = (growth - 2 * first) / x
        return zeroth, first, second, (growth - 3 * second) / x
    # Near zero that recurrence cancels, so it is run backwards from a series.
    third, term = 0.25, 1.0
    for n in range(1, 12):
        term *= x / n
        third += term / (n + 4)
    second = (growth - x * third) / 3
    first = (growth - x * second) / 2
    return growth - x * first, first, second, third


@kernel
def _fill_moments(x: NDArray, out: NDArray) -> None:
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i], out[3, i] = _moments_at(x[i])


def exponential_moments(x: NDArray) -> NDArray:
    """(4, *x.shape): (exp(x) - 1) / x and its first three derivatives, exact near 0 too."""
    out = np.empty((4, x.size))
    _fill_moments(np.ascontiguousarray(x, dtype=float).ravel(), out)
    return out.reshape(4, *x.shape)


# The standard generalised gamma has the log density log_peak(q) - fall(w, q), where
# fall = (exp(q w) - 1 - q w) / q^2. Written so, it passes smoothly through the normal at q = 0.


def log_peak(q: float) -> NDArray:
    """The log density at the mode w = 0, with its first two derivatives in q."""
    if abs(q) < 0.3:
        # This is Stirling's series for log gamma(1 / q^2), whose leading terms cancel exactly.
        orders = 2 * np.arange(1, _STIRLING_TERMS + 1)
        coefficients = np.zeros(2 * orders[-1])
        coefficients[0] = -np.log(2 * np.pi) / 2
        coefficients[2 * orders - 2] = -bernoulli(orders[-1])[orders] / (orders * (orders - 1))
        series = np.polynomial.Polynomial(coefficients)
        return np.array([series.deriv(order)(q) for order in range(3)])
    k = q**-2
    value = (k - 0.5) * np.log(k) - k - gammaln(k)
    by_k = np.log(k) - 0.5 / k - digamma(k)
    by_k_twice = 1 / k + 0.5 / k**2 - polygamma(1, k)
    return np.array([value, -2 * by_k / q**3, 4 * by_k_twice / q**6 + 6 * by_k / q**4])


@subroutine
def _fall_at(w: float, q: float) -> tuple[float, float, float, float]:
    """The fall, its slope in w, and its first two derivatives in q."""
    zeroth, first, second, third = _moments_at(q * w)
    return w**2 * (zeroth - first), w * zeroth, w**3 * (first - second), w**4 * (second - third)


@subroutine
def _panel_length(w: float, q: float, slope: float) -> float:
    """A stretch from w over which eight Gauss-Legendre nodes integrate the density exactly."""
    bend = math.exp(q * w / 2)
    return 2 / max(abs(slope), 1.5 * bend, 1.5 * abs(q) if bend > 1e-7 else 0.0)


@kernel
def _fill_tails(points: NDArray, q: float, direction: float, out: NDArray) -> None:
    """``points`` are sorted from the far end of a tail, so that each can build on the last."""
    last, last_fall = direction * math.inf, math.inf
    for i in range(len(points)):
        w = points[i]
        top, slope, by_q, by_q_twice = _fall_at(w, q)
        if not top < _HUGE_FALL:
            out[0, i] = 1 / abs(slope)
            out[1, i], out[2, i] = -by_q * out[0, i], (by_q**2 - by_q_twice) * out[0, i]
            continue
        out[:, i] = 0.0
        fall = top
        while w != last and fall - top < _NEGLIGIBLE_FALL:
            length = _panel_length(w, q, slope)
            end = last if abs(last - w) <= length else w + direction * length
            for node in range(len(_NODES)):
                place = w + (end - w) * (_NODES[node] + 1) / 2
                fall, _, by_q, by_q_twice = _fall_at(place, q)
                mass = abs(end - w) / 2 * _WEIGHTS[node] * math.exp(top - fall)
                out[0, i] += mass
                out[1, i] -= mass * by_q
                out[2, i] += mass * (by_q**2 - by_q_twice)
            w = end
            fall, slope, _, _ = _fall_at(w, q)
        if w == last:
            for order in range(3):
                out[order, i] += out[order, i - 1] * math.exp(top - last_fall)
        last, last_fall = points[i], top


def gamma_tails(w: NDArray, q: float) -> NDArray:
    """(3, *w.shape): the integrals of exp(-fall) and of its first two derivatives in q.

    Each runs from w away from the mode, and is divided by exp(-fall) at w, so none underflows.
    """
    flat = w.ravel()
    tails = np.full((3, flat.size), np.nan)
    rising = np.argsort(flat)
    lower, upper = rising[flat[rising] < 0], rising[flat[rising] >= 0][::-1]
    for direction, places in ((-1.0, lower), (1.0, upper)):
        out = np.empty((3, len(places)))
        _fill_tails(flat[places], float(q), direction, out)
        tails[:, places] = out
    return tails.reshape(3, *w.shape)
