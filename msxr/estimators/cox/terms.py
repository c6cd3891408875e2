"""Which coefficient each column of a Cox model has: its group's own, or one that is common."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._labels import Transition
from ...design.formula import Term, on_states, parse_terms
from ...design.groups import Group, find_group, several
from ...design.matrices import GroupColumns
from ..common.statistics import Label

Common = str | Mapping[str, Sequence[Any]] | None
# For each group: its common terms, as sets of factors, each with the name of those who share it.
Sharing = list[dict[frozenset[str], str]]


def add_common(
    terms: Sequence[tuple[Term, ...]],
    common: Common,
    groups: Sequence[Group],
    transitions: Sequence[Transition],
) -> tuple[list[tuple[Term, ...]], Sharing]:
    """Each group's terms with the common ones added, and who shares which."""
    if isinstance(common, str):
        common = {common: [group.name for group in groups]}
    elif common is not None and not isinstance(common, Mapping):
        raise TypeError(
            f"common={common!r} must be a formula such as 'age + sex', or a mapping from a formula "
            "to the transitions that share its coefficients."
        )
    all_terms = [list(own) for own in terms]
    sharing: Sharing = [{} for _ in groups]
    spelling: dict[frozenset[str], Term] = {}
    for formula, given in (common or {}).items():
        if not (given := several(given)) or [] in given:
            raise ValueError(f"common= gives {formula!r} no transitions. List some.")
        nested = all(isinstance(item, list) and not _is_pair(item) for item in given)
        for named in given if nested else [given]:
            sharers = sorted({find_group(item, groups, transitions) for item in named})
            everyone = len(sharers) == len(groups) and all(g.name != "all" for g in groups)
            name = "all" if everyone else "; ".join(groups[g].name for g in sharers)
            for g in sharers:
                for term in parse_terms(formula):
                    if sharing[g].setdefault(frozenset(term), name) != name:
                        raise ValueError(
                            f"common= gives {':'.join(term)!r} two coefficients for "
                            f"{groups[g].name!r}. Name that transition once."
                        )
                    # a:b and b:a must name their columns alike, or they would not be common.
                    term = spelling.setdefault(frozenset(term), term)
                    all_terms[g] = [term if set(t) == set(term) else t for t in all_terms[g]]
                    if term not in all_terms[g]:
                        all_terms[g].append(term)
    return [tuple(sorted(own, key=len)) for own in all_terms], sharing


def _is_pair(item: list[Any]) -> bool:
    return len(item) == 2 and not any(
        isinstance(end, tuple | list) or " -> " in str(end) for end in item
    )


def number_coefficients(
    groups: Sequence[Group],
    blocks: Sequence[GroupColumns],
    sharing: Sharing,
    has_events: Sequence[bool],
) -> tuple[list[Label], NDArray, list[NDArray]]:
    """Every coefficient's label, which of them can be estimated, and each group's among those.

    Common coefficients come last, which leaves the root of the covariance block-sparse.
    """
    _refuse_unlike(groups, blocks, sharing)
    own: list[Label] = []
    shared: dict[Label, None] = {}
    by_group = []
    for group, block, common in zip(groups, blocks, sharing, strict=True):
        names = [common.get(frozenset(column.term), group.name) for column in block.columns]
        by_group.append([(n, c.name) for n, c in zip(names, block.columns, strict=True)])
        own += [label for label in by_group[-1] if label[0] == group.name]
        shared |= {label: None for label in by_group[-1] if label[0] != group.name}
    labels = [*own, *shared]
    by_group = [ours if seen else [] for ours, seen in zip(by_group, has_events, strict=True)]
    used = {label for ours in by_group for label in ours}
    number = {label: index for index, label in enumerate(x for x in labels if x in used)}
    columns = [np.array([number[label] for label in ours], dtype=int) for ours in by_group]
    return labels, np.array([label in used for label in labels], dtype=bool), columns


def _refuse_unlike(
    groups: Sequence[Group], blocks: Sequence[GroupColumns], sharing: Sharing
) -> None:
    """Whether an interaction has a column for its reference level depends on the other terms."""
    first: dict[tuple[str, frozenset[str]], tuple[str, list[str]]] = {}
    for group, block, common in zip(groups, blocks, sharing, strict=True):
        for term, name in common.items():
            names = [column.name for column in block.columns if frozenset(column.term) == term]
            other, expected = first.setdefault((name, term), (group.name, names))
            if names != expected and not any(map(on_states, term)):
                raise ValueError(
                    f"The common term {':'.join(sorted(term))!r} means different things for "
                    f"{other!r} and {group.name!r}. Give both the same main effects."
                )
