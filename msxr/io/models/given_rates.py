"""Given rates in a model file. They follow the model that they were put into, if there is one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._messages import arrow
from ...estimators.fitted_model import FittedModel
from ...estimators.rates.model import GivenRate, ModelWithRates, blank_model, put_rates
from ...estimators.rates.tables import RateTable, RunningAxis
from .contents import LEVEL, NUMBER, Reader, Writer, distinct, indices, require
from .multi_state import read_graph

# That of the kind "rates", which has nothing but a graph until its tables are put in.
LAYOUT = {
    "kind": str,
    "states": [str],
    "transitions": [[int]],
    "step": (None, *NUMBER),
    "time_unit": str,
}
_TABLE = {
    "transition": int,
    "fixed": [{"name": str, "levels": [LEVEL]}],
    "running": [{"name": str, "labels": int, "end": (None, *NUMBER)}],
    "pace": NUMBER,
}
# That of the key "given", which a description has only if there are such rates.
GIVEN_LAYOUT = {"tables": [_TABLE], "removed": [int], "attributes": {str: (str, *NUMBER)}}


def write(fitted: FittedModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    if histories:
        raise ValueError("A model from rates has no subjects' rows. Leave out histories=True.")
    return {
        "states": fitted.states,
        "transitions": fitted.increments.transitions.tolist(),
        "step": fitted.step,
        "time_unit": fitted.attributes["time_unit"],
    }


def read(content: dict[str, Any], source: Reader) -> FittedModel:
    states, transitions, step = read_graph(content)
    return blank_model(states, transitions, step=step, time_unit=content["time_unit"])


def write_given(fitted: ModelWithRates, out: Writer) -> dict[str, Any]:
    return {
        "tables": [_write_table(k, rate, out) for k, rate in fitted.design.rates.items()],
        "removed": np.flatnonzero(fitted.increments.group < 0).tolist(),
        "attributes": fitted.attributes,
    }


def _write_table(transition: int, table: GivenRate, out: Writer) -> dict[str, Any]:
    if not isinstance(table, RateTable):
        raise ValueError(
            f"The rate of {table.heading!r} is a function, and a model file holds no code. Save "
            "the fit from before with_rates and give it the function again after loading, or give "
            "the function's values as a table."
        )
    out.put(given_rate=table.rates)
    running = []
    for name, labels, end in table.running:
        out.put(given_label=labels)
        running.append({"name": name, "labels": len(labels), "end": end if end < np.inf else None})
    fixed = [{"name": name, "levels": levels} for name, levels in table.fixed.items()]
    return {"transition": transition, "fixed": fixed, "running": running, "pace": table.pace}


def read_given(content: dict[str, Any], source: Reader, original: object) -> FittedModel:
    if not isinstance(original, FittedModel):
        raise ValueError("only a multi-state model has given rates")
    numbers = distinct([table["transition"] for table in content["tables"]], "'transition'")
    indices(numbers, len(original.transitions), "'transition'")
    complete = original.kind != "rates" or len(numbers) == len(original.transitions)
    require(numbers and complete, "a table is missing")
    tables = {
        k: _read_table(table, source, arrow(original.transitions[k]))
        for k, table in zip(numbers, content["tables"], strict=True)
    }
    fitted = put_rates(original, tables)
    group = fitted.increments.group.copy()
    group[indices(content["removed"], len(group), "'removed'")] = -1
    attributes = fitted.attributes | content["attributes"]
    return replace(
        fitted, increments=replace(fitted.increments, group=group), attributes=attributes
    )


def _read_table(content: dict[str, Any], source: Reader, heading: str) -> RateTable:
    distinct([axis["name"] for axis in content["fixed"] + content["running"]], "'name'")
    fixed = {axis["name"]: distinct(axis["levels"], "'levels'") for axis in content["fixed"]}
    running = []
    for axis in content["running"]:
        labels = source.times("given_label", axis["labels"])
        end = np.inf if axis["end"] is None else float(axis["end"])
        require(len(labels) and labels[-1] < end, "'end' is not after the last label")
        running.append(RunningAxis(axis["name"], labels, end))
    shape = [*map(len, fixed.values()), *(len(axis.labels) for axis in running)]
    rates = source.finite("given_rate", *shape)
    require(rates.size and rates.min() >= 0, "given_rate is empty or negative")
    require(0 < content["pace"] < np.inf, "'pace' is not positive")
    return RateTable(heading, rates, fixed, tuple(running), float(content["pace"]))
