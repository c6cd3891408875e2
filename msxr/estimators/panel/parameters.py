"""Which parameters a model of a panel has, what they are called, and where each one acts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.columns import GroupColumns
from ...design.groups import Group
from ...design.left_out import Relation
from ..common.statistics import TermLabel
from ..cox.terms import Sharing
from ..parametric.model import TransitionCurve
from ..parametric.proportional import Piecewise
from ..parametric.transition import independent_columns, typical_differences


class Parameters(NamedTuple):
    """Each transition's own come first, and then the common ones."""

    labels: list[TermLabel]  # of every row of the summary
    estimated: NDArray  # which of those have a parameter
    curves: list[TransitionCurve | None]
    blocks: list[GroupColumns]  # by transition, the columns that have a coefficient
    matrices: list[NDArray]  # their centred values in the intervals at risk
    relations: list[Relation]
    left_out: dict[TermLabel, str]  # with the reasons

    @property
    def names(self) -> list[TermLabel]:
        """The labels of the parameters, in the order of their places."""
        return [self.labels[i] for i in np.flatnonzero(self.estimated)]


def lay_out(
    groups: Sequence[Group],
    families: Sequence[Piecewise | None],
    designs: Sequence[tuple[GroupColumns, NDArray]],
    sharing: Sequence[Sharing],
) -> Parameters:
    """Every argument is by transition. One without a family never happened, and has nothing."""
    separate: dict[TermLabel, bool] = {}  # whether each is estimated
    common: dict[TermLabel, bool] = {}
    relations: list[Relation] = []
    left_out: dict[TermLabel, str] = {}
    blocks, matrices, used_labels = [], [], []
    for group, family, (block, matrix), shared in zip(
        groups, families, designs, sharing, strict=True
    ):
        labels = [(shared.get(frozenset(c.term), group.name), c.name) for c in block.columns]
        is_separate = np.array([frozenset(c.term) not in shared for c in block.columns], dtype=bool)
        kept = np.full(len(labels), family is not None)
        if family is None:
            separate[group.name, "(rate)"] = False
        else:
            terms = ((group.name, term) for term in family.terms)
            separate.update(zip(terms, family.estimated, strict=True))
            # A common column that is constant here may well vary for another transition.
            columns = matrix[:, is_separate]
            kept[is_separate], dependent, reasons = independent_columns(
                block.only(is_separate),
                columns,
                typical_differences(columns),
                [label for label in labels if label[0] == group.name],
            )
            relations += dependent
            left_out.update(reasons)
        for label, is_kept in zip(labels, kept, strict=True):
            table = separate if label[0] == group.name else common
            table[label] = table.get(label, False) or is_kept
        blocks.append(block.only(kept))
        matrices.append(matrix if kept.all() else matrix[:, kept])
        used_labels.append([labels[c] for c in np.flatnonzero(kept)])

    every_label = separate | common
    names = [label for label, is_estimated in every_label.items() if is_estimated]
    curves = [
        None if family is None else _curve(group.name, family, labels, names)
        for group, family, labels in zip(groups, families, used_labels, strict=True)
    ]
    estimated = np.array(list(every_label.values()), dtype=bool)
    return Parameters(list(every_label), estimated, curves, blocks, matrices, relations, left_out)


def _curve(
    heading: str, family: Piecewise, columns: Sequence[TermLabel], names: list[TermLabel]
) -> TransitionCurve:
    rates = [(heading, family.terms[j]) for j in np.flatnonzero(family.estimated)]
    return TransitionCurve(
        family,
        parameters=np.array([names.index(label) for label in rates], dtype=int),
        columns=np.array([names.index(label) for label in columns], dtype=int),
    )
