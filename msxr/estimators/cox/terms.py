"""Coefficients that several transitions share: the option ``common=`` of ``cox``."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from ..._labels import Transition
from ..._types import TransitionName
from ...design.columns import GroupColumns
from ...design.formula import Term, on_states, parse_terms, term_name
from ...design.groups import Group, find_group, several

Sharers: TypeAlias = Sequence[TransitionName]
# A formula for all transitions, or a mapping from formulas to the transitions that share their
# coefficients: one list, several lists, or a mapping from names to lists.
Common: TypeAlias = str | Mapping[str, Sharers | Sequence[Sharers] | Mapping[str, Sharers]] | None
# One group's common terms, as sets of factors, each with the heading of those who share it.
Sharing: TypeAlias = dict[frozenset[str], str]


def add_common(
    terms: Sequence[tuple[Term, ...]],
    common: Common,
    groups: Sequence[Group],
    transitions: Sequence[Transition],
) -> tuple[list[tuple[Term, ...]], list[Sharing]]:
    """Each group's terms with the common ones added, and who shares which."""
    if isinstance(common, str):
        common = {common: [group.name for group in groups]}
    elif common is not None and not isinstance(common, Mapping):
        raise TypeError(
            f"common={common!r} must be a formula such as 'age + sex', or a mapping from a formula "
            "to the transitions that share its coefficients."
        )
    all_terms = [list(group_terms) for group_terms in terms]
    sharing: list[Sharing] = [{} for _ in groups]
    # a:b and b:a must name their columns alike, or they would not be common.
    spelling: dict[frozenset[str], Term] = {}
    for formula, given in (common or {}).items():
        for heading, sharers in _sets_of_sharers(formula, given, groups, transitions):
            for term in parse_terms(formula):
                factors = frozenset(term)
                term = spelling.setdefault(factors, term)
                for g in sharers:
                    if sharing[g].setdefault(factors, heading) != heading:
                        raise ValueError(
                            f"common= gives {term_name(term)!r} two coefficients for "
                            f"{groups[g].name!r}. Name that transition once."
                        )
                    all_terms[g] = [term if set(t) == factors else t for t in all_terms[g]]
                    if term not in all_terms[g]:
                        all_terms[g].append(term)
    return [tuple(sorted(group_terms, key=len)) for group_terms in all_terms], sharing


def _sets_of_sharers(
    formula: str, given: Any, groups: Sequence[Group], transitions: Sequence[Transition]
) -> Iterator[tuple[str, list[int]]]:
    """Each set of groups that share a formula's coefficients, with its heading in the summary."""
    named: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        named = [(str(name), items) for name, items in given.items()]
    elif (items := several(given)) and all(_is_list_of_transitions(item) for item in items):
        named = [(None, item) for item in items]
    else:
        named = [(None, items)]
    taken = ["overall", *(group.name for group in groups)]
    for name, items in named:
        sharers = sorted({find_group(item, groups, transitions) for item in several(items)})
        if not sharers:
            raise ValueError(f"common= gives {formula!r} no transitions. List some.")
        if name in taken:
            raise ValueError(f"{name!r} is taken. Give that set in common= another name.")
        if name is None and len(sharers) == len(groups) and "all" not in taken:
            name = "all"
        yield name or "; ".join(groups[g].name for g in sharers), sharers


def _is_list_of_transitions(item: Any) -> bool:
    """As against one transition, which may be a list of its two states."""
    if not isinstance(item, list | tuple | set):
        return False
    return len(item) != 2 or any(isinstance(x, tuple | list) or " -> " in str(x) for x in item)


def refuse_unlike_columns(
    groups: Sequence[Group], blocks: Sequence[GroupColumns], sharing: Sequence[Sharing]
) -> None:
    """Whether an interaction has a column for its reference level depends on the other terms."""
    first: dict[tuple[str, frozenset[str]], tuple[str, list[str]]] = {}
    for group, block, common in zip(groups, blocks, sharing, strict=True):
        for term, heading in common.items():
            names = [column.name for column in block.columns if frozenset(column.term) == term]
            other, expected = first.setdefault((heading, term), (group.name, names))
            if names != expected and not any(map(on_states, term)):
                raise ValueError(
                    f"The common term {':'.join(sorted(term))!r} means different things for "
                    f"{other!r} and {group.name!r}. Give both the same main effects."
                )
