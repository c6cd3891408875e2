"""From the options ``distribution``, ``breaks`` and ``df`` to each transition's family."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..._arrays import repeated_quantiles
from ..._labels import Transition, find_transition
from ..._messages import arrow, check_choice, check_whole_number, listed
from ..._times import align, numbers
from ..._types import Times
from .accelerated import GeneralizedGamma, LogLogistic, LogNormal
from .family import Family
from .likelihood import TransitionRows
from .proportional import Gompertz, Piecewise, ProportionalWeibull, Spline, Weibull

Distribution: TypeAlias = Literal[
    "exponential",
    "piecewise",
    "weibull",
    "weibull-ph",
    "gompertz",
    "log-normal",
    "log-logistic",
    "generalized-gamma",
    "spline",
]
# Each of these is one choice for all transitions, or a mapping from transitions to choices.
Distributions: TypeAlias = Distribution | Mapping[Any, Distribution]
PieceBreaks: TypeAlias = Times | Mapping[Any, Times] | None
SplineDegrees: TypeAlias = int | Mapping[Any, int] | None

_DEFAULT_DF, _MOST_DF = 3, 20
_MOST_BREAKS_COMBINED = 8


class Choice(NamedTuple):
    """What was asked for one transition."""

    distribution: str
    breaks: tuple[float, ...] = ()
    df: int = _DEFAULT_DF


def choices_by_transition(
    transitions: Sequence[Transition],
    distribution: Distributions,
    breaks: PieceBreaks,
    df: SplineDegrees,
) -> list[Choice]:
    names = _spread(distribution, transitions)
    if lacking := [arrow(t) for t, name in zip(transitions, names, strict=True) if name is None]:
        raise ValueError(f"distribution= has none for {listed(lacking)}. Name every transition.")
    for name in names:
        check_choice("distribution", name, get_args(Distribution))
    all_breaks = _for_family("breaks", breaks, "piecewise", names, transitions)
    all_df = _for_family("df", df, "spline", names, transitions)
    choices = []
    for transition, name, times, degrees in zip(
        transitions, names, all_breaks, all_df, strict=True
    ):
        if name == "piecewise":
            choices.append(Choice(name, breaks=_checked_breaks(times, transition)))
        elif name == "spline" and degrees is not None:
            check_whole_number("df", degrees, 1, _MOST_DF, because=", and 1 is the Weibull")
            choices.append(Choice(name, df=int(degrees)))
        else:
            choices.append(Choice(name))
    return choices


def _spread(given: Any, transitions: Sequence[Transition]) -> list[Any]:
    """An option's value for each transition; None for those that a mapping does not name."""
    if not isinstance(given, Mapping):
        return [given] * len(transitions)
    values: list[Any] = [None] * len(transitions)
    for key, value in given.items():
        k = find_transition(key, transitions)
        if values[k] is not None:
            raise ValueError(f"{arrow(transitions[k])!r} is named twice. Name it once.")
        values[k] = value
    return values


def _for_family(
    option: str, given: Any, family: str, names: Sequence[str], transitions: Sequence[Transition]
) -> list[Any]:
    """As ``_spread``, for an option that only one family takes."""
    values = _spread(given, transitions)
    in_vain = [
        arrow(transition)
        for transition, name, value in zip(transitions, names, values, strict=True)
        if value is not None and name != family
    ]
    if in_vain and (isinstance(given, Mapping) or family not in names):
        raise ValueError(
            f"{option}= is for distribution={family!r}, which {listed(in_vain)} does not have. "
            "Choose that distribution, or leave the option out."
        )
    return values


def _checked_breaks(given: Times | None, transition: Transition) -> tuple[float, ...]:
    if given is None:
        raise ValueError(
            f"The piecewise rate of {arrow(transition)!r} needs breaks=, the times at which it "
            "may change."
        )
    times = np.sort(numbers("breaks", given)) if np.size(given) else np.zeros(0)
    if (times < 0).any():
        raise ValueError(f"breaks={listed(times)} must be times after 0.")
    # The first piece begins at 0 whether or not that is listed.
    return tuple(times[times > 0].tolist())


def make_family(choice: Choice, rows: TransitionRows, heading: str) -> Family:
    """For a transition that has events. ``heading`` names it in messages."""
    match choice.distribution:
        case "exponential" | "piecewise":
            return _piecewise(choice.breaks, rows, heading)
        case "weibull":
            return Weibull(float(np.exp(rows.rough().mean_log_time)))
        case "weibull-ph":
            return ProportionalWeibull(float(np.exp(rows.rough().mean_log_time)))
        case "gompertz":
            return Gompertz(float(rows.stop.max()))
        case "log-normal":
            return LogNormal()
        case "log-logistic":
            return LogLogistic()
        case "generalized-gamma":
            return GeneralizedGamma()
    return Spline(_knots(choice.df, rows, heading))


def _piecewise(asked: tuple[float, ...], rows: TransitionRows, heading: str) -> Piecewise:
    # An event that misses a break only by rounding belongs to the piece that ends there.
    breaks = tuple(align(np.array(asked), np.unique(rows.stop)).tolist())
    ends = zip(Piecewise(breaks).pieces, (0, *breaks), (*breaks, np.inf), strict=True)
    unseen = [name for name, low, high in ends if not any((rows.start < high) & (rows.stop > low))]
    if unseen:
        raise ValueError(
            f"Nobody is at risk for {heading!r} in the piece {listed(unseen)}, so its rate is "
            "unknown. Give fewer breaks=, or a mapping with other breaks for that transition."
        )
    events = np.bincount(np.searchsorted(breaks, rows.stop[rows.event]), minlength=len(breaks) + 1)
    return Piecewise(breaks, empty=tuple(np.flatnonzero(events == 0).tolist()))


def _knots(df: int, rows: TransitionRows, heading: str) -> tuple[float, ...]:
    """Equally spaced quantiles of the log event times, from the least to the greatest."""
    log_times, weight = np.log(rows.stop[rows.event]), rows.weight[rows.event]
    # Weights that are not whole numbers say only how much the events count beside each other.
    counts = weight / weight.mean() if (weight % 1).any() else weight
    knots = repeated_quantiles(log_times, counts, np.linspace(0, 1, df + 1))
    knots[[0, -1]] = log_times.min(), log_times.max()
    if len(np.unique(log_times)) <= df or np.diff(knots).min() <= 1e-9:
        raise ValueError(
            f"The events of {heading!r} have too few distinct times, or too many at one time, for "
            f"the knots of df={df}. Give that transition a lower df= or another distribution=, "
            "with a mapping."
        )
    return tuple(knots.tolist())


def special_cases(family: Family | None) -> tuple[str, ...]:
    """A name for the family's set of curves, followed by those of the sets within it."""
    if family is None:
        return ("none",)
    if isinstance(family, Piecewise):
        breaks = [f"{time:.10g}" for time in family.breaks]
        sizes = range(len(breaks), 0, -1) if len(breaks) <= _MOST_BREAKS_COMBINED else [len(breaks)]
        subsets = (subset for size in sizes for subset in combinations(breaks, size))
        return *(f"piecewise({', '.join(subset)})" for subset in subsets), "exponential"
    if isinstance(family, ProportionalWeibull) or (isinstance(family, Spline) and family.size == 2):
        return "weibull", "exponential"
    if isinstance(family, Spline):
        # The knots of one df are among those of any multiple of it.
        df = family.size - 1
        divisors = (f"spline({lower})" for lower in range(df, 1, -1) if df % lower == 0)
        return *divisors, "weibull", "exponential"
    if isinstance(family, GeneralizedGamma):
        return family.name, "log-normal", "weibull", "exponential"
    return (family.name, "exponential") if isinstance(family, Gompertz) else (family.name,)
