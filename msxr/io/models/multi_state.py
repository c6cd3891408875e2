"""A multi-state model in a model file."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._labels import Transition, transition_ends
from ...design.groups import Group
from ...design.matrices import Design
from ...design.model_data import ModelData
from ...engine.increments import Baseline, Increments
from ...estimators.common.statistics import FitStatistics
from ...estimators.fitted_model import FittedModel, Landmark
from ...histories.graph import declare
from . import baselines, designs, subjects
from . import statistics as statistics_part
from .contents import NUMBER, Reader, Writer, distinct, indices, require

LAYOUT = {
    "kind": str,
    "states": [str],
    "transitions": [[int]],
    "removed": [int],
    "groups": [{"name": str, "transitions": [int], "coefficients": [int], "width": int}],
    "later_periods": [{"coefficients": [int], "width": int}],
    "components": [int],
    "multiplicative": bool,
    "exponential": bool,
    "step": (None, *NUMBER),
    "design": designs.LAYOUT,
    "clusters": (None, int),
    "attributes": {str: (str, *NUMBER)},
    "landmark": (None, {"time": NUMBER, "states": [str]}),
    "histories": (None, subjects.LAYOUT),
    "needs": [[str]],
    **statistics_part.LAYOUT,
}


def write(fitted: FittedModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    groups, increments, jackknife = fitted.statistics.groups, fitted.increments, fitted.jackknife
    if jackknife is not None and not histories:
        raise ValueError(
            "This fit has robust errors, which each prediction works out from the subjects' rows. "
            "Save with histories=True, or fit with model-based errors to keep the rows out."
        )
    landmark = fitted.landmark
    if landmark and len(landmark.states) > 1 and not histories:
        raise ValueError(
            "A landmark with several states starts each prediction from the subjects' rows. "
            "Save with histories=True."
        )
    data = fitted.data_for("histories=True") if histories else None
    baselines.write_baselines(increments, out)
    out.put(coefficient_root=increments.root, follow_up=fitted.follow_up)
    shapes = [_shape(baseline) for baseline in increments.baselines[0]]
    return {
        "states": fitted.states,
        "transitions": increments.transitions[: len(fitted.transitions)].tolist(),
        "removed": np.flatnonzero(increments.group < 0).tolist(),
        "groups": [
            {"name": group.name, "transitions": group.members, **shape}
            for group, shape in zip(groups, shapes, strict=False)
        ],
        "later_periods": shapes[len(groups) :],
        "components": increments.component.tolist(),
        "multiplicative": increments.multiplicative,
        "exponential": increments.baselines[0][0].exponential,
        "step": fitted.step,
        "design": designs.write_design(fitted.design, out),
        "clusters": None if jackknife is None else baselines.write_jackknife(jackknife, out),
        "attributes": fitted.attributes,
        "landmark": None if landmark is None else landmark._asdict(),
        "histories": None if data is None else subjects.write_histories(data.histories, out),
        "needs": [] if data is None else data.needs,
        **statistics_part.write_statistics(fitted.statistics, out),
    }


def _shape(baseline: Baseline) -> dict[str, Any]:
    return {"coefficients": baseline.columns.tolist(), "width": baseline.jumps.shape[1]}


def read_graph(
    content: dict[str, Any],
) -> tuple[tuple[str, ...], tuple[Transition, ...], float | None]:
    """The states, the transitions, and the step of the reset clock."""
    states, step = tuple(content["states"]), content["step"]
    ends = indices(content["transitions"], len(states), "'transitions'")
    transitions = distinct([(states[a], states[b]) for a, b in ends], "'transitions'")
    declare(states, transitions, recurrent=True)  # It refuses repeated states, and too many.
    require(transitions, "'transitions' is empty")
    require(step is None or 0 < step < np.inf, "'step' is not positive")
    return states, transitions, step


def read(content: dict[str, Any], source: Reader) -> FittedModel:
    states, transitions, step = read_graph(content)
    attributes, ends = content["attributes"], transition_ends(states, transitions)
    groups = tuple(Group(group["name"], tuple(group["transitions"])) for group in content["groups"])
    members = [group.members for group in groups]
    shared_out = sorted(k for group in members for k in group) == list(range(len(ends)))
    require(groups and all(members) and shared_out, "'groups' does not match 'transitions'")
    require({"model", "errors", "time_unit", "clock"} <= set(attributes), "an attribute is missing")
    require(attributes["clock"] == ("forward" if step is None else "reset"), "'clock' is wrong")

    design = designs.read_design(content["design"], source, members)
    statistics = statistics_part.read_statistics(content, source, groups, len(design.strata))
    increments = _read_increments(content, source, ends, design, statistics)
    require(step is None or not increments.drifts, "the reset clock has no drift")
    data, jackknife = None, None
    if content["histories"] is not None:
        data = _read_data(content, source, transitions, design, statistics)
    if content["clusters"] is not None:
        matched = data is not None and data.cluster.max() + 1 == content["clusters"]
        require(matched, "'clusters' does not match the rows")
        additive = bool(design.varying)
        jackknife = baselines.read_jackknife(
            source, increments, content["clusters"], additive=additive
        )
    return FittedModel(
        kind=content["kind"],
        states=states,
        transitions=transitions,
        increments=increments,
        design=design,
        statistics=statistics,
        follow_up=source.numbers("follow_up", len(design.strata), len(states)),
        attributes=attributes,
        data=data,
        step=step,
        jackknife=jackknife,
        landmark=_read_landmark(content["landmark"], states),
    )


def _read_landmark(content: dict[str, Any] | None, states: tuple[str, ...]) -> Landmark | None:
    if content is None:
        return None
    landmark = Landmark(float(content["time"]), tuple(content["states"]))
    require(landmark.states and set(landmark.states) <= set(states), "the landmark is unknown")
    return landmark


def _read_data(
    content: dict[str, Any],
    source: Reader,
    transitions: tuple[Transition, ...],
    design: Design,
    statistics: FitStatistics,
) -> ModelData:
    attributes, options = content["attributes"], statistics.options
    histories = subjects.read_histories(
        content["histories"], source, content["states"], transitions, attributes["time_unit"]
    )
    data = ModelData.of(
        histories,
        clock=attributes["clock"],
        strata=list(design.strata.levels),
        weights=options.weights,
        cluster=options.cluster,
        missing=options.missing,
        many_strata=True,
    )
    require(len(content["needs"]) in (0, len(transitions)), "'needs' does not match 'transitions'")
    data = replace(data, needs=tuple(map(tuple, content["needs"])))
    same_strata = data.strata.levels == design.strata.levels
    # Weights that are numbers of identical subjects are counted, though not in every file.
    same_events = same_strata and any(
        np.array_equal(data.events(weighted=weighted), statistics.events)
        for weighted in (False, True)
    )
    require(same_events, "the rows are not the fit's")
    return data


def _read_increments(
    content: dict[str, Any],
    source: Reader,
    ends: NDArray,
    design: Design,
    statistics: FitStatistics,
) -> Increments:
    kind, multiplicative = content["kind"], content["multiplicative"]
    if kind != "multi_state":
        parts = bool(design.varying), bool(design.constant), multiplicative
        expected = kind == "additive", kind != "aalen_johansen", kind == "cox"
        require(parts == expected, "the design is of another kind")
    require(kind != "additive" or len(design.strata) == 1, "an additive model has no strata")
    _, beta = statistics.coefficients.estimated()
    estimated = len(beta)
    if any(column.is_offset for block in design.constant for column in block.columns):
        beta = np.append(beta, 1.0)

    # A later period repeats its group's transitions, under a baseline of its own.
    later = design.constant[len(statistics.groups) :]
    require(
        len(later) == len(content["later_periods"]), "'later_periods' does not match the design"
    )
    members = [group.members for group in statistics.groups] + [block.repeats for block in later]
    ends = np.vstack([ends, *(ends[list(block.members)] for block in later)])
    component, group = np.array(content["components"], dtype=int), np.zeros(len(ends), dtype=int)
    require(len(component) == len(ends), "'components' does not match 'transitions'")
    shapes = []
    for g, shape in enumerate(content["groups"] + content["later_periods"]):
        width, columns = shape["width"], indices(shape["coefficients"], len(beta), "'coefficients'")
        in_design = design.constant[g].columns if design.constant else ()
        fixed = [column.is_offset for column in in_design]
        require(
            fixed == (columns == estimated).tolist(), "'coefficients' does not match the design"
        )
        distinct(columns[columns < estimated].tolist(), "'coefficients'")
        if design.varying:
            matched = width == 1 + len(design.varying[g].columns)
            require(matched, "'width' does not match the design")
        else:
            require(width <= (1 if in_design else len(members[g])), "'width' is too large")
        indices(component[list(members[g])], width, "'components'")
        group[list(members[g])] = g
        shapes.append((width, columns))
    group[indices(content["removed"], len(ends), "'removed'")] = -1
    options = {"multiplicative": multiplicative, "exponential": content["exponential"]}
    return Increments(
        states=len(content["states"]),
        transitions=ends,
        group=group,
        baselines=tuple(
            tuple(baselines.read_baseline(source, *shape, **options) for shape in shapes)
            for _ in range(len(design.strata))
        ),
        component=component,
        coefficients=beta,
        root=source.finite("coefficient_root", len(beta), len(beta)),
        multiplicative=multiplicative,
    )
