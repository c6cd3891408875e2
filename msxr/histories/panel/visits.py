"""Validated visits as arrays: what the likelihood of panel data reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._labels import Transition
from .. import graph
from ..rows import renumbered


@dataclass(frozen=True)
class ObservationScheme:
    """The graph, and what each label in the column of states says about a subject."""

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    exact: tuple[str, ...]  # the states whose entry is dated
    censored: dict[str, tuple[str, ...]]  # the labels that stand for several states

    @property
    def labels(self) -> tuple[str, ...]:
        """The states come first, so a state's label has the state's own number."""
        return (*self.states, *self.censored)

    @cached_property
    def members(self) -> NDArray:
        """(labels, states): which states each label stands for."""
        sets = [*([state] for state in self.states), *self.censored.values()]
        return np.array([[state in named for state in self.states] for named in sets])

    @cached_property
    def allowed(self) -> NDArray:
        return graph.adjacency(self.states, self.transitions)

    @cached_property
    def is_exact(self) -> NDArray:
        """By label."""
        return np.array([label in self.exact for label in self.labels])

    @cached_property
    def unseen_moves(self) -> NDArray:
        """(states, states): the transitions that can happen between two rows of a subject.

        Entry to an exact state has a row of its own, so nobody passes through one unseen. An
        absorbing one stays open, for a label such as "lost, perhaps dead" that includes it.
        """
        is_closed = self.is_exact[: len(self.states)] & ~graph.is_absorbing(self.allowed)
        return self.allowed & ~is_closed


@dataclass(frozen=True)
class VisitRows:
    """One row for each visit, sorted by subject and then by time.

    Two visits of a subject share a time only if the second is a dated entry.
    """

    ids: NDArray  # each subject's own label
    subject: NDArray  # per visit, an index into `ids`
    time: NDArray
    label: NDArray  # an index into the scheme's labels
    source: NDArray  # the row's label in the user's table, for messages
    covariates: pd.DataFrame  # with a RangeIndex

    @cached_property
    def is_first(self) -> NDArray:
        return np.diff(self.subject, prepend=-1) != 0

    @cached_property
    def is_last(self) -> NDArray:
        return np.roll(self.is_first, -1)

    def is_dated_entry(self, scheme: ObservationScheme) -> NDArray:
        """Whether each row is the moment of entry to an exact state, and no later sight of it."""
        is_entry = scheme.is_exact[self.label] & ~self.is_first
        for state in np.flatnonzero(scheme.is_exact):
            rows = np.flatnonzero(self.label == state)
            is_entry[rows[1:][np.diff(self.subject[rows]) == 0]] = False
        return is_entry

    def follows(self, marked: NDArray) -> NDArray:
        """Whether each visit is a marked one, or comes after a marked one of its subject."""
        latest = np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))
        return (latest >= 0) & (self.subject[latest] == self.subject)

    def take(self, index: NDArray) -> "VisitRows":
        """The visits that a mask or positions select, without the subjects who have none."""
        ids, subject = renumbered(self.ids, self.subject[index])
        return replace(
            self,
            ids=ids,
            subject=subject,
            time=self.time[index],
            label=self.label[index],
            source=self.source[index],
            covariates=self.covariates.iloc[index].reset_index(drop=True),
        )


def possible_states(visits: VisitRows, scheme: ObservationScheme) -> NDArray:
    """(visits, states): where the subject can be at each visit, given it and the earlier ones.

    After a visit that the graph cannot explain, whose row is all False, the next ones are judged
    by its label alone. One wrong cell is then reported once or twice, and not for ever after.
    """
    reach = graph.reachable(scheme.unseen_moves)
    labelled, is_entry = scheme.members[visits.label], visits.is_dated_entry(scheme)
    possible = labelled.copy()
    pending = np.flatnonzero(~visits.is_first)
    # Only a label for several states can be narrowed, so most panels need one pass.
    while len(pending):
        before = possible[pending - 1]
        before = np.where(before.any(axis=1, keepdims=True), before, labelled[pending - 1])
        has_length = visits.time[pending] > visits.time[pending - 1]
        reached = np.where(has_length[:, None], before @ reach, before)
        reached = np.where(is_entry[pending, None], reached @ scheme.allowed, reached)
        narrowed = reached & labelled[pending]
        changed = (narrowed != possible[pending]).any(axis=1)
        possible[pending] = narrowed
        pending = pending[changed & ~visits.is_last[pending]] + 1
    return possible
