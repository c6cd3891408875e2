"""Which transitions share a baseline, and which formula each such group has."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from .._labels import Transition, find_transition
from .._messages import arrow, listed
from .._types import TransitionName
from ..histories.histories import Histories
from .formula import Term, covariate_factors, parse_terms, vanishes

# One formula for every transition, or a mapping from transitions to formulas.
Formulas: TypeAlias = str | Mapping[Any, str]
# Which transitions share a baseline: none, those into each state, or named groups of them.
Baselines: TypeAlias = Literal["to_state"] | Mapping[str, Sequence[TransitionName]] | None


@dataclass(frozen=True)
class Group:
    """Transitions with one baseline and one set of coefficients."""

    name: str
    members: tuple[int, ...]  # indices into the transitions


def make_groups(transitions: Sequence[Transition], baselines: Baselines) -> tuple[Group, ...]:
    """Transitions that ``baselines`` does not name keep a baseline each."""
    groups = []
    if baselines == "to_state":
        for state in dict.fromkeys(destination for _, destination in transitions):
            members = tuple(k for k, (_, end) in enumerate(transitions) if end == state)
            origins = ", ".join(transitions[k][0] for k in members)
            groups.append(Group(arrow((origins, state)), members))
    elif isinstance(baselines, Mapping):
        for name, named in baselines.items():
            members = tuple(sorted({find_transition(item, transitions) for item in several(named)}))
            if not members:
                raise ValueError(f"The baseline {name!r} has no transitions. List some.")
            groups.append(Group(str(name), members))
    elif baselines is not None:
        raise ValueError(
            f"baselines={baselines!r} is not known. Give 'to_state', or a mapping from a name to "
            "the transitions that share a baseline."
        )
    taken = [k for group in groups for k in group.members]
    if twice := {arrow(transitions[k]) for k in taken if taken.count(k) > 1}:
        raise ValueError(f"{listed(sorted(twice))} is under two baselines. Name it once.")
    groups += [Group(arrow(t), (k,)) for k, t in enumerate(transitions) if k not in taken]
    names = [group.name for group in groups]
    if clashes := {name for name in names if names.count(name) > 1 or name == "overall"}:
        raise ValueError(f"{listed(sorted(clashes))} is taken. Give that baseline another name.")
    return tuple(sorted(groups, key=lambda group: group.members))


def several(given: Any) -> list[Any]:
    """A collection of transitions, as a list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"{given!r} must be a list of transitions, such as [('ill', 'dead')].")
    return list(given)


def find_group(key: Any, groups: Sequence[Group], transitions: Sequence[Transition]) -> int:
    """The group with this name, with this transition, or with every transition into this state."""
    for index, group in enumerate(groups):
        into = tuple(k for k, (_, destination) in enumerate(transitions) if destination == str(key))
        if key == group.name or into == group.members:
            return index
    member = find_transition(key, transitions)
    return next(index for index, group in enumerate(groups) if member in group.members)


def terms_by_group(
    formulas: Formulas, groups: Sequence[Group], transitions: Sequence[Transition]
) -> list[tuple[Term, ...]]:
    """One formula for all, or one for each group named; the rest have no covariates."""
    if not isinstance(formulas, Mapping):
        return [parse_terms(formulas)] * len(groups)
    chosen: dict[int, tuple[Term, ...]] = {}
    for key, formula in formulas.items():
        index = find_group(key, groups, transitions)
        if chosen.setdefault(index, parse_terms(formula)) != parse_terms(formula):
            raise ValueError(
                f"The transitions of {groups[index].name!r} share a baseline but have different "
                "formulas. Give one, with from_state terms for what differs."
            )
    return [chosen.get(index, ()) for index in range(len(groups))]


def factors_by_transition(
    groups: Sequence[Group], terms: Sequence[Sequence[Term]], histories: Histories
) -> list[list[str]]:
    """The factors with covariates that each transition needs, given each group's terms.

    A term such as x:I(from_state == 'ill') needs no x in the transitions for which it is zero.
    """
    factors: list[list[str]] = [[] for _ in histories.transitions]
    for group, group_terms in zip(groups, terms, strict=True):
        for k in group.members:
            transition = histories.transitions[k]
            acting = [t for t in group_terms if not vanishes(t, transition, histories.states)]
            factors[k] = covariate_factors(acting)
    return factors
