"""Decide which columns of an additive model each group can estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed
from ...design.columns import GroupColumns
from ...design.formula import Term
from ...design.groups import Group
from ...design.left_out import Relation
from ...design.matrices import DesignBuilder
from ..common.centring import centre_locally
from ..common.rank import Dependence, find_dependences
from ..common.risk_sets import RiskSets
from ..common.statistics import FitOptions, TermLabel
from .equations import AdditiveEquations
from .projection import Projection


class GroupDesign(NamedTuple):
    """One group's equations, with the columns that were asked for and those that are in them."""

    equations: AdditiveEquations
    x_block: GroupColumns
    z_block: GroupColumns
    x_kept: NDArray
    z_kept: NDArray


class ColumnChooser:
    """Sets up each group in turn, and gathers what is left out."""

    def __init__(self, builder: DesignBuilder, options: FitOptions) -> None:
        self._builder, self._data, self._options = builder, builder.data, options
        self.relations: list[Relation] = []
        self.reasons: dict[TermLabel, str] = {}
        self._last: tuple[Any, Projection] | None = None

    def choose(self, group: Group, x_terms: Sequence[Term], z_terms: Sequence[Term]) -> GroupDesign:
        data, episodes = self._data, self._data.episodes(group.members)
        x_block, x = self._builder.block(group, x_terms)
        z_block, z = self._builder.block(group, z_terms)
        projection = self._shared_projection((x_block, z_block), (x, z))
        x_kept, z_kept = (np.full(m.shape[1], episodes.event.any()) for m in (x, z))

        def has_usable_event() -> bool:
            return bool(projection.usable[projection.sets.past[episodes.event] - 1].any())

        if episodes.event.any() and not has_usable_event():
            x_kept = self._independent_x(group, x_block, x)
            x = x[:, x_kept]
            projection = Projection.of(data, self._options, (x_block.only(x_kept), z_block), (x, z))
            if not has_usable_event():
                terms = listed(column.name for column in x_block.columns) or "its baseline"
                raise ValueError(
                    f"At every event of {group.name!r}, too few are at risk to estimate {terms}. "
                    "Give that transition fewer terms, or lower min_at_risk."
                )
        if episodes.event.any():
            z_kept = self._independent_z(group, (x_block.only(x_kept), z_block), projection)
        if not z_kept.all():
            projection = projection.only(z_kept)
        equations = AdditiveEquations(data, self._options, episodes, projection)
        return GroupDesign(equations, x_block, z_block, x_kept, z_kept)

    def _shared_projection(
        self, blocks: tuple[GroupColumns, GroupColumns], matrices: tuple[NDArray, NDArray]
    ) -> Projection:
        """Transitions with the same rows and the same columns have the same projection."""
        rows = [id(self._data.rows_by_transition[k]) for k in blocks[0].members]
        key = rows, [block.columns for block in blocks]
        if self._last is None or self._last[0] != key:
            self._last = key, Projection.of(self._data, self._options, blocks, matrices)
        return self._last[1]

    def _independent_x(self, group: Group, block: GroupColumns, x: NDArray) -> NDArray:
        """Which columns are independent among those at risk at the group's events."""
        data = self._data
        row, _, event = data.episodes(group.members)
        sets = RiskSets.at_events(data.start[row], data.stop[row], event)
        local, count = centre_locally(sets, x, block.centre), sets.count()
        # Each risk set's own sums of squares, which add up to one sum over rows less the means'.
        totals = sets.total(local.matrix)
        squares = local.matrix.T @ (local.matrix * (sets.past - sets.first)[:, None])
        squares -= totals.T @ (totals / count[:, None])
        kept, dependences = find_dependences(squares, local.floor * count.sum())
        _, at_risk = local.original(sets)
        for dependence in dependences:
            self._record(group, block, dependence)
            self._relate(block, at_risk, dependence.weights, local.typical)
        return kept

    def _independent_z(
        self, group: Group, blocks: tuple[GroupColumns, GroupColumns], projection: Projection
    ) -> NDArray:
        kept, dependences = find_dependences(projection.spread, projection.spread_floor)
        if not dependences:
            return kept
        (x_block, z_block), sets = blocks, projection.sets
        rows, x = projection.local_x.original(sets)
        _, z = projection.local_z.original(sets)
        informative = sets.along(projection.usable)[rows] > 0
        x, z = x[informative], z[informative]
        both = replace(
            x_block,
            columns=x_block.columns + z_block.columns,
            centre=np.append(x_block.centre, z_block.centre),
        )
        typical = np.append(projection.local_x.typical[1:], projection.local_z.typical)
        for dependence in dependences:
            # What never varies in z given x may be a combination of the columns of x.
            on_x = np.linalg.lstsq(x, z @ dependence.weights, rcond=None)[0][1:]
            weights = np.append(-on_x, dependence.weights)
            is_constant = not projection.local_z.typical[dependence.column]
            described = dependence if is_constant else dependence._replace(weights=weights)
            self._record(group, z_block, described)
            self._relate(both, np.hstack([x[:, 1:], z]), weights, typical)
        return kept

    def _record(self, group: Group, block: GroupColumns, dependence: Dependence) -> None:
        label = group.name, block.columns[dependence.column].name
        self.reasons[label] = dependence.describe(label)

    def _relate(
        self, block: GroupColumns, matrix: NDArray, weights: NDArray, typical: NDArray
    ) -> None:
        stratum = np.zeros(len(matrix), dtype=int)
        self.relations.append(
            Relation.of(block, matrix, weights, typical=typical, stratum=stratum, strata=1)
        )
