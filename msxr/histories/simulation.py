"""Histories drawn from known intensities."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _limits
from .._messages import arrow, check_choice, check_limit, listed
from .._types import Clock, Table
from ..tables import columns
from ..tables.reader import as_table
from . import graph
from .drawn_stays import DrawnStays, starts_of
from .histories import Histories
from .options import Label, Labels
from .rounding import snapped
from .rows import NO_TRANSITION, Rows
from .timescale import check_time_unit

# One number, one for each subject, or a function from the table of covariates to either.
SimulatedRate: TypeAlias = ArrayLike | Callable[[pd.DataFrame], ArrayLike]
SimulatedIntensity: TypeAlias = (
    SimulatedRate | Mapping[str, SimulatedRate | Sequence[SimulatedRate]]
)

_SHORTEN = "Lower the intensities of loops, or end follow-up sooner with until= or censoring=."


@dataclass(frozen=True)
class _Intensity:
    """On the scale u = t ** shape, the rate is constant between the edges."""

    rates: NDArray  # (piece, subject)
    edges: NDArray  # from 0 to infinity
    shape: float

    def draw(self, who: NDArray, now: NDArray, rng: np.random.Generator) -> NDArray:
        """The time at which the intensity, accumulated from ``now``, reaches a unit exponential."""
        left, since = rng.standard_exponential(len(who)), now**self.shape
        reached = np.full(len(who), np.inf)
        for rates, low, high in zip(self.rates, self.edges, self.edges[1:], strict=False):
            rate, begin = rates[who], np.maximum(since, low)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                time = begin + left / rate
            inside = (time < high) & np.isinf(reached)
            reached[inside] = time[inside]
            if np.isfinite(high):
                left = left - rate * np.maximum(high - begin, 0)
        return reached ** (1 / self.shape)


def simulate(
    intensities: Mapping[tuple[Any, Any], SimulatedIntensity],
    subjects: int | np.integer | Table,
    *,
    until: SimulatedRate | None = None,
    censoring: SimulatedIntensity | None = None,
    initial: Labels | None = None,
    clock: Clock = "forward",
    recurrent: bool = False,
    states: Iterable[Label] | None = None,
    seed: int | np.random.Generator | None = 0,
    time_unit: str = "unspecified",
) -> Histories:
    """Draw histories from given transition intensities, exactly and from time 0.

    A *rate* is a number, one number per subject, or a function from the table of covariates to
    either. An *intensity* is a rate, or a dict that makes it depend on time:

    - ``{"rate": r, "shape": k}`` is Weibull, with cumulative intensity r t^k;
    - ``{"rate": [r0, r1, r2], "breaks": [t1, t2]}`` is r0 until t1, r1 until t2, then r2.

    Parameters
    ----------
    intensities : mapping
        The intensity of each (from, to) transition. Loops are allowed. The key (from, None)
        gives an intensity of censoring in that state.
    subjects : int, table or path
        The number of subjects, or their covariates with one row each. A column "id" names them.
    until : float, array or function of the covariates, optional
        The time at which follow-up ends.
    censoring : intensity, optional
        The intensity of random censoring in every state, always on the forward clock.
    initial : label or array of labels, optional
        The state at time 0. By default, the first state.
    clock : {"forward", "reset"}
        Whether an intensity's time counts from 0 or from entry into the from-state.
    recurrent : bool
        Allows transitions from a state to itself, for events that can happen again.
    states : list, optional
        The states in order. By default from-states come first, as ``intensities`` lists them.
    seed : int, numpy.random.Generator or None
        The same seed gives the same histories, so vary it between replicates. None draws afresh.
    time_unit : str

    Examples
    --------
    >>> intensities = {("well", "ill"): lambda z: 0.1 * np.exp(0.5 * z["x"]), ("ill", "dead"): 0.3}
    >>> h = msxr.simulate(intensities, pd.DataFrame({"x": [0, 1] * 500}), until=10, seed=1)
    >>> h.states
    ('well', 'ill', 'dead')
    """
    check_choice("clock", clock, get_args(Clock))
    check_time_unit(time_unit)
    ids, covariates = _subjects(subjects)
    order, exits = _exits(intensities, states, covariates, recurrent=recurrent)
    allowed = np.zeros((len(order), len(order)), dtype=bool)
    for from_index, to_index in exits:
        if to_index != NO_TRANSITION:
            allowed[from_index, to_index] = True
    state = _initial(initial, order, allowed, len(ids))
    rng = np.random.default_rng(seed)
    end = _end_of_follow_up(until, censoring, covariates, rng)
    if np.isinf(end).any():
        _check_paths_end(exits, order, allowed, state)
    subject, stop, origin, destination = _stays(
        exits, state, end, order, reset=clock == "reset", rng=rng
    )
    start = starts_of(subject, stop, 0.0)
    # Extreme shapes give real stays that are shorter than the tolerance for rounding.
    snapped_start, snapped_stop = snapped(np.stack([start, stop]))
    if (snapped_start < snapped_stop).all():
        start, stop = snapped_start, snapped_stop
    rows = Rows(
        ids=ids,
        subject=subject,
        start=start,
        stop=stop,
        origin=origin,
        destination=destination,
        entered=start,
        source=np.arange(len(subject)),
        covariates=covariates.take(subject).reset_index(drop=True),
    )
    return Histories(rows, order, graph.transitions_of(order, allowed), time_unit)


def _subjects(subjects: int | np.integer | Table) -> tuple[NDArray, pd.DataFrame]:
    if isinstance(subjects, float):
        raise TypeError(f"subjects takes a whole number or a table, not {subjects!r}.")
    if isinstance(subjects, int | np.integer):
        table = pd.DataFrame(index=range(subjects))
    else:
        table = as_table(subjects, text=["id"])
    if not len(table):
        raise ValueError("There must be at least one subject.")
    check_limit("Subjects", len(table), _limits.SIMULATED_ROWS, "Simulate in batches.")
    if "id" not in table:
        return np.arange(1, len(table) + 1), table
    if not table["id"].is_unique or table["id"].isna().any():
        raise ValueError("Column 'id' must name each subject once.")
    return table["id"].to_numpy(), table.drop(columns="id")


def _exits(
    intensities: Mapping[tuple[Any, Any], SimulatedIntensity],
    states: Iterable[Label] | None,
    covariates: pd.DataFrame,
    *,
    recurrent: bool,
) -> tuple[list[str], dict[tuple[int, int], _Intensity]]:
    """The states, and the intensity of each way out of each."""
    if not isinstance(intensities, Mapping) or not all(
        isinstance(key, tuple) and len(key) == 2 for key in intensities
    ):
        raise TypeError("intensities maps (from, to) pairs to rates, as {('well', 'ill'): 0.1}.")
    transitions = [key for key in intensities if key[1] is not None]
    order, pairs = graph.declare(states, transitions, recurrent=recurrent)
    if not order or not pairs:
        raise ValueError("intensities must have at least one transition.")
    exits = {}
    for key, intensity in intensities.items():
        origin, destination = columns.label_list(key)
        if not any(pair[0] == origin for pair in pairs):
            raise ValueError(f"{key!r} censors in a state that has no transition out of it.")
        target = order.index(destination) if destination else NO_TRANSITION
        name = arrow((origin, destination or "censoring"))
        exits[order.index(origin), target] = _intensity(intensity, covariates, name)
    return order, dict(sorted(exits.items()))


def _intensity(given: Any, covariates: pd.DataFrame, name: str) -> _Intensity:
    given = given if isinstance(given, Mapping) else {"rate": given}
    if "rate" not in given or set(given) - {"rate", "shape", "breaks"}:
        raise ValueError(
            f"The intensity of {name} takes 'rate', and perhaps 'shape' or 'breaks', "
            f"not {listed(given)}."
        )
    shape = float(given.get("shape", 1))
    edges = np.concatenate([[0.0], np.ravel(given.get("breaks", [])), [np.inf]])
    if not 0 < shape < np.inf or not (edges[1:] > edges[:-1]).all():
        raise ValueError(f"The shape and breaks of {name} must be positive, and the breaks rising.")
    pieces = given["rate"] if "breaks" in given else [given["rate"]]
    if not isinstance(pieces, list | tuple | np.ndarray) or len(pieces) != len(edges) - 1:
        raise ValueError(
            f"{name} needs a list of {len(edges) - 1} rates, one more than its breaks."
        )
    rates = np.stack([_per_subject(rate, covariates, f"The rate of {name}") for rate in pieces])
    if (bad := ~(np.isfinite(rates) & (rates >= 0))).any():
        piece, row = np.argwhere(bad)[0]
        raise ValueError(
            f"The rate of {name} must be finite and not negative, but is {rates[piece, row]:g} "
            f"for row {listed(covariates.index[[row]])}."
        )
    return _Intensity(rates, edges**shape, shape)


def _per_subject(value: Any, covariates: pd.DataFrame, what: str) -> NDArray:
    values = np.asarray(value(covariates) if callable(value) else value, dtype=np.float64)
    if values.shape not in ((), (len(covariates),)):
        raise ValueError(
            f"{what} must be one number or one for each of {len(covariates):,} subjects, "
            f"but has the shape {values.shape}."
        )
    return np.broadcast_to(values, len(covariates))


def _initial(initial: Labels | None, states: list[str], allowed: NDArray, size: int) -> NDArray:
    given = states[0] if initial is None else initial
    codes, labels = columns.coded(pd.Series(given))
    transient = [state if allowed[k].any() else "" for k, state in enumerate(states)]
    state = columns.recoded(codes, labels, transient)
    if (state == columns.MISSING).any() or len(state) not in (1, size):
        raise ValueError(
            f"initial= takes one of {listed(filter(None, transient))}, or one for each of "
            f"{size:,} subjects."
        )
    return np.broadcast_to(state, size)


def _end_of_follow_up(
    until: SimulatedRate | None,
    censoring: SimulatedIntensity | None,
    covariates: pd.DataFrame,
    rng: np.random.Generator,
) -> NDArray:
    end = _per_subject(np.inf if until is None else until, covariates, "until=")
    if not (end > 0).all():
        raise ValueError("until= must be a positive time for every subject.")
    if censoring is None:
        return end
    intensity = _intensity(censoring, covariates, "censoring")
    return np.minimum(end, intensity.draw(np.arange(len(end)), np.zeros(len(end)), rng))


def _check_paths_end(
    exits: Iterable[tuple[int, int]], states: list[str], allowed: NDArray, initial: NDArray
) -> None:
    reach, final = graph.reachable(allowed), graph.is_absorbing(allowed)
    final[[origin for origin, destination in exits if destination == NO_TRANSITION]] = True
    if (trapped := reach[np.unique(initial)].any(axis=0) & ~reach[:, final].any(axis=1)).any():
        raise ValueError(
            f"Histories in {listed(np.array(states)[trapped])} would never end. "
            "End follow-up with until= or censoring=."
        )


def _stays(
    exits: dict[tuple[int, int], _Intensity],
    state: NDArray,
    end: NDArray,
    states: list[str],
    *,
    reset: bool,
    rng: np.random.Generator,
) -> list[NDArray]:
    """Subject, stop, origin and destination."""
    # The extra last element answers for NO_TRANSITION, after which no stay follows.
    transient = np.zeros(len(states) + 1, dtype=bool)
    transient[[origin for origin, _ in exits]] = True
    who, now = np.arange(len(end)), np.zeros(len(end))
    stays = DrawnStays(_SHORTEN)
    while len(who):
        stop, target = end[who], np.full(len(who), NO_TRANSITION)
        members = [np.flatnonzero(state == origin) for origin in range(len(states))]
        for (origin, destination), intensity in exits.items():
            here = members[origin]
            clock_zero = now[here] if reset else 0.0
            time = clock_zero + intensity.draw(who[here], now[here] - clock_zero, rng)
            time = np.maximum(time, np.nextafter(now[here], np.inf))
            sooner = time < stop[here]
            stop[here[sooner]], target[here[sooner]] = time[sooner], destination
        if np.isinf(stop).any():
            raise ValueError(
                f"Some subjects would stay in {states[state[np.isinf(stop)][0]]!r} for ever. "
                "End follow-up with until= or censoring=."
            )
        stays.add(who, stop, state, target)
        going = transient[target]
        who, now, state = who[going], stop[going], target[going]
    return stays.by_subject()
