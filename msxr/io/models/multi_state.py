"""A multi-state model in a model file."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...design.groups import Group
from ...design.matrices import Design
from ...design.model_data import ModelData
from ...engine.increments import Increments
from ...estimators.common.fitting import group_numbers
from ...estimators.common.statistics import EstimateTable, FitOptions, FitStatistics
from ...estimators.fitted_model import FittedModel, Landmark
from ...histories.graph import declare
from . import baselines, designs, subjects
from .contents import NUMBER, Reader, Writer, distinct, indices, require

_LABELS = [{"transition": str, "term": str}]
LAYOUT = {
    "kind": str,
    "states": [str],
    "transitions": [[int]],
    "removed": [int],
    "groups": [{"name": str, "transitions": [int], "coefficients": [int], "width": int}],
    "components": [int],
    "multiplicative": bool,
    "exponential": bool,
    "step": (None, *NUMBER),
    "design": designs.LAYOUT,
    "coefficients": _LABELS,
    "infinite": [int],
    "effects": _LABELS,
    "skipped": int,
    "subjects": int,
    "clusters": (None, int),
    "attributes": {str: (str, *NUMBER)},
    "options": {
        "variance": (None, str),
        "ties": (None, str),
        "weights": (None, str),
        "cluster": (None, str),
        "min_at_risk": (None, int),
    },
    "landmark": (None, {"time": NUMBER, "states": [str]}),
    "histories": (None, subjects.LAYOUT),
}


def write(fitted: FittedModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    statistics, increments = fitted.statistics, fitted.increments
    jackknife = fitted.jackknife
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
    rows = fitted.data_for("histories=True").histories if histories else None
    baselines.write_baselines(increments, out)
    out.put(
        coefficient_root=increments.root,
        coefficient_covariance=statistics.covariance,
        follow_up=fitted.follow_up,
        events=statistics.events,
        skipped=statistics.skipped,
    )
    return {
        "states": fitted.states,
        "transitions": increments.transitions.tolist(),
        "removed": np.flatnonzero(increments.group < 0).tolist(),
        "groups": [
            {
                "name": group.name,
                "transitions": group.members,
                "coefficients": own.columns.tolist(),
                "width": own.jumps.shape[1],
            }
            for group, own in zip(statistics.groups, increments.baselines[0], strict=True)
        ],
        "components": increments.component.tolist(),
        "multiplicative": increments.multiplicative,
        "exponential": increments.baselines[0][0].exponential,
        "step": fitted.step,
        "design": designs.write_design(fitted.design, out),
        "coefficients": _write_table(statistics.coefficients, "coefficient", out),
        "infinite": statistics.infinite,
        "effects": _write_table(statistics.effects, "effect", out),
        "skipped": len(statistics.skipped),
        "subjects": statistics.subjects,
        "clusters": None if jackknife is None else baselines.write_jackknife(jackknife, out),
        "attributes": fitted.attributes,
        "options": asdict(statistics.options),
        "landmark": None if landmark is None else landmark._asdict(),
        "histories": None if rows is None else subjects.write_histories(rows, out),
    }


def _write_table(table: EstimateTable, name: str, out: Writer) -> list[dict[str, str]]:
    out.put(**{name: table.value, f"{name}_se": table.se})
    return [{"transition": transition, "term": term} for transition, term in table.labels]


def _read_table(labels: list[dict[str, str]], name: str, source: Reader) -> EstimateTable:
    pairs = tuple((label["transition"], label["term"]) for label in labels)
    return EstimateTable(
        pairs, source.numbers(name, len(pairs)), source.numbers(f"{name}_se", len(pairs))
    )


def read(found: dict[str, Any], source: Reader) -> FittedModel:
    states, attributes, step = tuple(found["states"]), found["attributes"], found["step"]
    ends = indices(found["transitions"], len(states), "'transitions'")
    transitions = distinct([(states[a], states[b]) for a, b in ends], "'transitions'")
    declare(states, transitions)  # refuses repeated states, too many, and a move to the same one
    groups = tuple(Group(group["name"], tuple(group["transitions"])) for group in found["groups"])
    members = [group.members for group in groups]
    shared_out = sorted(k for own in members for k in own) == list(range(len(ends)))
    require(groups and all(members) and shared_out, "'groups' does not match 'transitions'")
    require({"model", "errors", "time_unit", "clock"} <= set(attributes), "an attribute is missing")
    require(step is None or 0 < step < np.inf, "'step' is not positive")
    require(attributes["clock"] == ("forward" if step is None else "reset"), "'clock' is wrong")

    landmark = None
    if found["landmark"] is not None:
        landmark = Landmark(float(found["landmark"]["time"]), tuple(found["landmark"]["states"]))
        require(landmark.states and set(landmark.states) <= set(states), "the landmark is unknown")

    design = designs.read_design(found["design"], source, members)
    statistics = _read_statistics(found, source, groups, len(design.strata))
    increments = _read_increments(found, source, ends, design, statistics)
    require(step is None or not increments.drifts, "the reset clock has no drift")
    data, jackknife = None, None
    if found["histories"] is not None:
        rows = subjects.read_histories(
            found["histories"], source, states, transitions, attributes["time_unit"]
        )
        data = ModelData.of(
            rows,
            clock=attributes["clock"],
            strata=list(design.strata.levels),
            weights=statistics.options.weights,
            cluster=statistics.options.cluster,
        )
        same = data.strata.levels == design.strata.levels
        require(
            same and np.array_equal(data.events(), statistics.events), "the rows are not the fit's"
        )
    if found["clusters"] is not None:
        matched = data is not None and data.cluster.max() + 1 == found["clusters"]
        require(matched, "'clusters' does not match the rows")
        jackknife = baselines.read_jackknife(source, increments, found["clusters"])
    follow_up = source.numbers("follow_up", len(design.strata), len(states))
    return FittedModel(
        kind=found["kind"],
        states=states,
        transitions=transitions,
        increments=increments,
        design=design,
        statistics=statistics,
        follow_up=follow_up,
        attributes=attributes,
        data=data,
        step=step,
        jackknife=jackknife,
        landmark=landmark,
    )


def _read_statistics(
    found: dict[str, Any], source: Reader, groups: tuple[Group, ...], strata: int
) -> FitStatistics:
    coefficients = _read_table(found["coefficients"], "coefficient", source)
    size = int((~np.isnan(coefficients.value)).sum())
    skipped = source.finite("skipped", found["skipped"], 4)
    indices(skipped[:, 0], len(groups), "skipped")
    return FitStatistics(
        found["subjects"],
        source.integers("events", strata, len(found["transitions"])),
        groups,
        FitOptions(**found["options"]),
        coefficients,
        source.numbers("coefficient_covariance", size, size),
        tuple(indices(found["infinite"], size, "'infinite'").tolist()),
        _read_table(found["effects"], "effect", source),
        skipped,
    )


def _read_increments(
    found: dict[str, Any], source: Reader, ends: NDArray, design: Design, statistics: FitStatistics
) -> Increments:
    kind, groups = found["kind"], statistics.groups
    beta = statistics.coefficients.value[~np.isnan(statistics.coefficients.value)]
    if kind != "multi_state":
        parts = bool(design.varying), bool(design.constant), found["multiplicative"]
        expected = kind == "additive", kind != "aalen_johansen", kind == "cox"
        require(parts == expected, "the design is of another kind")
    require(kind != "additive" or len(design.strata) == 1, "an additive model has no strata")
    component, shapes = np.array(found["components"], dtype=int), []
    require(len(component) == len(ends), "'components' does not match 'transitions'")
    for g, group in enumerate(groups):
        columns, width = found["groups"][g]["coefficients"], found["groups"][g]["width"]
        size = len(design.constant[g].columns) if design.constant else 0
        require(
            len(distinct(columns, "'coefficients'")) == size,
            "'coefficients' does not match the design",
        )
        if design.varying:
            require(
                width == 1 + len(design.varying[g].columns), "'width' does not match the design"
            )
        else:
            require(width <= (1 if size else len(group.members)), "'width' is too large")
        indices(component[list(group.members)], width, "'components'")
        shapes.append((width, indices(columns, len(beta), "'coefficients'")))
    options = {name: found[name] for name in ("multiplicative", "exponential")}
    numbers = group_numbers(groups)
    numbers[indices(found["removed"], len(ends), "'removed'")] = -1
    return Increments(
        len(found["states"]),
        ends,
        numbers,
        tuple(
            tuple(baselines.read_baseline(source, *shape, **options) for shape in shapes)
            for _ in range(len(design.strata))
        ),
        component,
        beta,
        source.finite("coefficient_root", len(beta), len(beta)),
        multiplicative=found["multiplicative"],
    )
