"""Lay out what the clusters do in a window of legs, as ``kernels.clusters`` reads it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jackknife import InfluenceTerm, Jackknife
from .kernels.cluster_layout import ClusterPlan, ClusterVisits, Graph, Points
from .kernels.layout import INDEX, Lists
from .kernels.legs import Window
from .legs import PlacedInfluence, Route
from .spans import sum_covering


def graph_of(route: Route, *, paired: bool) -> Graph:
    """With no steady terms yet. If ``paired``, the covariances between outputs are wanted too."""
    wiring = route.run.wiring
    feeds = route.reaches @ (wiring.readout != 0).T
    if paired:
        feeds = feeds.any(axis=1, keepdims=True)
    reached = ((wiring.initial != 0) @ route.reaches).ravel()
    feeds = np.tile(feeds, (len(wiring.initial), 1)) & reached[:, None]
    needed = np.tril(feeds @ feeds.T)
    bounds = np.append(0, np.cumsum(needed.sum(axis=1)))
    partners = Lists(bounds.astype(INDEX), np.nonzero(needed)[1].astype(INDEX))
    return Graph(wiring.ancestors, wiring.cells, partners, np.zeros(0, dtype=np.intp))


def can_be_steady(term: PlacedInfluence) -> bool:
    """Whether any row holds more than one point. An event holds only one."""
    return bool((term.influence.past - term.influence.first > 1).any())


class _Term(NamedTuple):
    """An influence within a window."""

    channel: int
    entries: NDArray  # (points,)
    legs: NDArray  # (points,)
    influence: InfluenceTerm
    # The legs on which each row begins and ends. A row that holds the first point or the last can
    # as well be steady from before the window or until after it.
    head: NDArray
    tail: NDArray


def plan_window(
    window: Window,
    graph: Graph,
    placed: Sequence[PlacedInfluence],
    jackknife: Jackknife,
    begun: NDArray,
) -> ClusterPlan:
    """``begun`` has the clusters that earlier windows gave an influence."""
    steady: list[_Term] = []
    momentary: list[_Term] = []
    for term in placed:
        is_steady = can_be_steady(term)
        inside = _term_within(window, term, is_steady=is_steady)
        if len(inside.head):
            (steady if is_steady else momentary).append(inside)
    terms = steady + momentary
    points = _points(terms, len(steady), jackknife)
    visits = _visits(terms, len(steady), len(window.slots), begun)
    channels = np.array([term.channel for term in steady], dtype=np.intp)
    graph = graph._replace(steady_channel=channels)
    return ClusterPlan(window, points, visits, graph, jackknife.covariance)


def _term_within(window: Window, term: PlacedInfluence, *, is_steady: bool) -> _Term:
    first, past = np.searchsorted(term.entries, window.bounds[[0, -1]])
    entries, influence = term.entries[first:past], term.influence.within(first, past)
    legs = np.searchsorted(window.bounds, entries, side="right") - 1
    head, tail = legs[influence.first], legs[influence.past - 1]
    if is_steady:
        head[influence.first == 0] = -1
        tail[influence.past == len(entries)] = len(window.slots)
    return _Term(term.channel, entries, legs, influence, head, tail)


def _joined(arrays: Sequence[NDArray], dtype: type = np.intp) -> NDArray:
    return np.concatenate([np.zeros(0, dtype), *arrays], dtype=dtype)


def _points(terms: Sequence[_Term], steady: int, jackknife: Jackknife) -> Points:
    legs, sizes = _joined([term.legs for term in terms]), [len(term.legs) for term in terms]
    width = max((term.influence.change.shape[1] for term in terms), default=0)
    change = np.zeros((len(legs), width))
    cross = np.zeros((len(legs), jackknife.coefficients.shape[1]))
    for term, past in zip(terms, np.cumsum(sizes, dtype=int), strict=True):
        points = slice(past - len(term.legs), past)
        change[points, : term.influence.change.shape[1]] = term.influence.change
        if cross.size:
            cross[points] = term.influence.sum_by_point(jackknife.coefficients)
    return Points(
        entry=_joined([term.entries for term in terms]),
        leg=legs,
        change=change,
        cross=cross,
        by_leg=np.argsort(legs, kind="stable"),
        steady_term=np.repeat(np.arange(steady), np.array(sizes[:steady], dtype=int)),
    )


def _visits(terms: Sequence[_Term], steady: int, legs: int, begun: NDArray) -> ClusterVisits:
    # One number gives both a visit's cluster and its leg, from -1 to `legs`.
    keys = [
        term.influence.cluster.astype(np.intp) * (legs + 2) + leg + 1
        for term in terms
        for leg in (term.head, term.tail)
    ]
    distinct, numbers = np.unique(_joined([*keys, begun * (legs + 2)]), return_inverse=True)
    numbered = np.split(numbers, np.cumsum([len(key) for key in keys], dtype=int))

    sizes = np.zeros((2 * len(distinct), steady))
    parts, offset = [], 0
    for number, term in enumerate(terms):
        at_head, at_tail = numbered[2 * number : 2 * number + 2]
        if number < steady:
            # A row is steady from the end of its first visit to the beginning of its last.
            spans = 2 * at_head + 1, np.maximum(2 * at_tail, 2 * at_head + 1)
            sizes[:, number] = sum_covering(*spans, term.influence.size, len(sizes))
        parts += _parts(term, at_head, at_tail, legs, offset)
        offset += len(term.legs)

    visit, first, past, channel = (_joined([part[i] for part in parts]) for i in range(4))
    order = np.argsort(visit, kind="stable")
    return ClusterVisits(
        cluster=distinct // (legs + 2),
        leg=distinct % (legs + 2) - 1,
        steady=sizes.reshape(len(distinct), 2, steady),
        parts=np.append(0, np.cumsum(np.bincount(visit, minlength=len(distinct)))),
        first=first[order],
        past=past[order],
        size=_joined([part.size for part in parts], float)[order],
        channel=channel[order],
    )


class _Parts(NamedTuple):
    visit: NDArray
    first: NDArray
    past: NDArray
    channel: NDArray
    size: NDArray


def _parts(term: _Term, at_head: NDArray, at_tail: NDArray, legs: int, offset: int) -> list[_Parts]:
    """The rows' points on their first legs, and on their last. ``offset`` is the term's first."""
    rows, leg_bounds = term.influence, np.searchsorted(term.legs, np.arange(legs + 2))

    def part(kept: NDArray, visit: NDArray, first: NDArray, past: NDArray) -> _Parts:
        channel = np.full(kept.sum(), term.channel)
        spans = offset + first[kept], offset + past[kept]
        return _Parts(visit[kept], *spans, channel, rows.size[kept])

    end_of_head = np.minimum(rows.past, leg_bounds[term.head + 1])
    ends_later = (term.head < term.tail) & (term.tail < legs)
    return [
        part(term.head >= 0, at_head, rows.first, end_of_head),
        part(ends_later, at_tail, leg_bounds[term.tail], rows.past),
    ]
