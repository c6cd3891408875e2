"""The additive models of Aalen, of Lin and Ying, and of McKeague and Sasieni."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed
from ...design.groups import Baselines, Formulas, Group, make_groups, terms_by_group
from ...design.matrices import DesignBuilder, GroupColumns
from ...design.model_data import ModelData
from ...engine.increments import Increments
from ...histories.histories import Histories
from ..common.fitting import (
    call_text,
    check_coefficients,
    group_numbers,
    make_model,
    unless,
    warn_of_empty,
)
from ..common.least_squares import refuse_dependent, typical_squares
from ..common.statistics import EstimateTable, FitOptions, FitStatistics, Label
from ..fitted_model import FittedModel
from .sums import AdditiveEstimate, Projection, effect_statistics, solve


def fit_aalen(
    histories: Histories,
    formula: Formulas,
    *,
    min_at_risk: int = 1,
    clock: str = "forward",
    step: float | None = None,
) -> FittedModel:
    """The options are those of ``msxr.aalen``."""
    shown = {"min_at_risk": unless(min_at_risk, 1), "clock": unless(clock, "forward")}
    model = call_text("aalen", formula, **shown)
    data = ModelData.of(histories, clock=clock)
    return _fit(data, formula, "1", None, model, min_at_risk=min_at_risk, step=step)


def fit_lin_ying(
    histories: Histories,
    formula: Formulas,
    *,
    baselines: Baselines = None,
    clock: str = "forward",
) -> FittedModel:
    """The options are those of ``msxr.lin_ying``."""
    model = call_text("lin_ying", formula, baselines=baselines)
    return _fit(_forward(histories, clock), "1", formula, baselines, model, min_at_risk=1)


def fit_mckeague_sasieni(
    histories: Histories,
    *,
    varying: Formulas,
    constant: Formulas,
    min_at_risk: int = 1,
    clock: str = "forward",
) -> FittedModel:
    """The options are those of ``msxr.mckeague_sasieni``."""
    shown = {"varying": varying, "constant": constant, "min_at_risk": unless(min_at_risk, 1)}
    model = call_text("mckeague_sasieni", **shown)
    return _fit(_forward(histories, clock), varying, constant, None, model, min_at_risk=min_at_risk)


def _forward(histories: Histories, clock: str) -> ModelData:
    if clock == "reset":
        raise ValueError(
            "Constant additive effects drift between event times, and the renewal equation takes "
            "only jumps. For clock='reset' use aalen, cox or aalen_johansen."
        )
    return ModelData.of(histories, clock=clock)


class _Groups:
    """Fits the groups in turn, and gathers what they give."""

    def __init__(self, data: ModelData, builder: DesignBuilder, least: int) -> None:
        self.data, self.builder, self.least = data, builder, least
        self.varying: list[GroupColumns] = []
        self.constant: list[GroupColumns] = []
        self.estimates: list[AdditiveEstimate] = []
        self.labels: list[Label] = []
        self.estimated: list[bool] = []
        self.effects: list[tuple[Label, float, float]] = []
        self._last: tuple[Any, Projection, GroupColumns, GroupColumns] | None = None

    def _project(
        self, group: Group, varying: Any, constant: Any
    ) -> tuple[Projection, GroupColumns, GroupColumns]:
        data = self.data
        key = data.ends[list(group.members), 0].tolist(), varying, constant
        on_states = any("to_state" in text for term in (*varying, *constant) for text in term)
        if self._last is None or self._last[0] != key or on_states:
            (x_block, x), (z_block, z) = (self.builder.block(group, t) for t in (varying, constant))
            row = data.episodes(group.members).row
            start, stop = data.start[row], data.stop[row]
            moved = data.rows.destination[row] >= 0
            times = np.union1d(start, stop) if z.shape[1] else np.unique(stop[moved])
            x = np.column_stack([np.ones(len(x)), x])
            projection = Projection.of(
                x, z, start, stop, times, centre=x_block.centre, least=self.least
            )
            self._last = key, projection, x_block, z_block
        x_block, z_block = (
            GroupColumns(group.members, b.columns, b.centre) for b in self._last[2:]
        )
        return self._last[1], x_block, z_block

    def add(self, group: Group, varying: Any, constant: Any) -> None:
        projection, x_block, z_block = self._project(group, varying, constant)
        event = self.data.episodes(group.members).event
        x_labels, z_labels = ([(group.name, c.name) for c in b.columns] for b in (x_block, z_block))
        if seen := bool(event.any()):
            x = projection.x[:, 1:]
            refuse_dependent(x.T @ x, len(x) * typical_squares(x, x_block.centre), x_labels)
            if seen := bool(projection.usable[projection.sets.past[event] - 1].any()):
                floor = projection.exposure * typical_squares(projection.z, z_block.centre)
                refuse_dependent(projection.spread, floor, z_labels)
            else:
                terms = listed(term for _, term in x_labels) or "its baseline"
                raise ValueError(
                    f"At every event of {group.name!r}, too few are at risk to estimate {terms}. "
                    "Give that transition fewer terms, or lower min_at_risk."
                )
        first = sum(self.estimated)
        check_coefficients(first + len(z_labels))
        self.labels += z_labels
        self.estimated += [seen] * len(z_labels)
        estimate = solve(projection, event, np.arange(first, sum(self.estimated)))
        statistics = (
            effect_statistics(projection, estimate) if seen else np.full((2, len(x_labels)), np.nan)
        )
        self.effects += zip(x_labels, *statistics, strict=True)
        self.estimates.append(estimate)
        self.varying.append(x_block)
        self.constant.append(z_block if seen else GroupColumns(group.members, (), np.zeros(0)))


def _fit(
    data: ModelData,
    varying: Formulas,
    constant: Formulas,
    baselines: Baselines,
    model: str,
    *,
    min_at_risk: int,
    step: float | None = None,
) -> FittedModel:
    from scipy.linalg import block_diag

    if not isinstance(min_at_risk, int | np.integer) or min_at_risk < 1:
        raise ValueError(f"min_at_risk={min_at_risk!r} must be a whole number, at least 1.")
    transitions = data.histories.transitions
    groups = make_groups(transitions, baselines)
    x_terms, z_terms = (terms_by_group(f, groups, transitions) for f in (varying, constant))
    builder = DesignBuilder(data, groups, [x + z for x, z in zip(x_terms, z_terms, strict=True)])
    found = _Groups(data, builder, min_at_risk)
    for arguments in zip(groups, x_terms, z_terms, strict=True):
        found.add(*arguments)

    estimates = found.estimates
    beta, root = (
        np.concatenate([e.beta for e in estimates]),
        block_diag(*(e.root for e in estimates)),
    )
    increments = Increments(
        len(data.histories.states),
        data.ends,
        group_numbers(groups),
        (tuple(estimate.baseline for estimate in estimates),),
        np.zeros(len(transitions), dtype=int),
        beta,
        root,
    )
    coefficients = EstimateTable.of(
        found.labels, np.array(found.estimated, dtype=bool), beta, root @ root.T
    )
    effects = EstimateTable(
        tuple(label for label, _, _ in found.effects),
        *np.array([numbers for _, *numbers in found.effects]).reshape(-1, 2).T,
    )
    warn_of_empty(
        list(
            dict.fromkeys(
                t.labels[i][0]
                for t in (coefficients, effects)
                for i in np.flatnonzero(np.isnan(t.value))
            )
        )
    )
    skipped: NDArray = np.vstack(
        [np.insert(e.skipped, 0, g, axis=1) for g, e in enumerate(estimates)]
    )
    attributes: dict[str, Any] = {"model": model, "errors": "model-based"}
    if len(skipped):
        attributes["caution"] = f"{skipped[:, 2].sum():.0f} events fell at skipped times"
    design = builder.design(varying=found.varying, constant=found.constant)
    statistics = FitStatistics.of(
        data,
        groups,
        options=FitOptions(min_at_risk=int(min_at_risk)),
        coefficients=coefficients,
        covariance=root @ root.T,
        effects=effects,
        skipped=skipped,
    )
    return make_model(
        data, increments, design, statistics, kind="additive", step=step, **attributes
    )
