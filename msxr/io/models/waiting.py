"""Waiting-time regressions in a model file."""

from typing import Any

import numpy as np

from ... import _limits
from ...design.formula import INTERCEPT
from ...estimators.common.dropped import DroppedRows
from ...estimators.waiting.model import WaitingModel
from . import designs
from .contents import NUMBER, Reader, Writer, distinct, require
from .curves import DROPPED_LAYOUT

LAYOUT = {
    "kind": str,
    "state": str,
    "formula": str,
    "censoring": (None, str),
    "design": designs.LAYOUT,
    "terms": (None, [str]),
    "transitions": int,
    "times": int,
    "draws": int,
    "max_weight": (None, *NUMBER),
    "truncated": int,
    "subjects": int,
    "stays": int,
    "exits": int,
    "dropped": DROPPED_LAYOUT,
    "longest": NUMBER,
    "time_unit": str,
}


def write(model: WaitingModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    out.put(
        wait_time=model.time,
        wait_jump=model.increments,
        wait_draws=model.draws,
        wait_estimable=model.estimable,
        wait_at_risk=model.at_risk,
        wait_effective_at_risk=model.effective_at_risk,
        wait_least_weight=model.least_weight,
        wait_greatest_weight=model.greatest_weight,
    )
    return {
        "state": model.state,
        "formula": model.formula,
        "censoring": model.censoring or None,
        "design": designs.write_design(model.design, out),
        "terms": model.terms,
        "transitions": len(model.design.varying[0].members),
        "times": len(model.time),
        "draws": len(model.draws),
        "max_weight": model.max_weight if np.isfinite(model.max_weight) else None,
        "truncated": model.truncated,
        "subjects": model.subjects,
        "stays": model.stays,
        "exits": model.exits,
        "dropped": model.dropped._asdict(),
        "longest": model.longest,
        "time_unit": model.time_unit,
    }


def read(content: dict[str, Any], source: Reader) -> WaitingModel:
    require(0 < content["transitions"] < _limits.STATES, "'transitions' is out of range")
    members, times = tuple(range(content["transitions"])), content["times"]
    design = designs.read_design(content["design"], source, [members])
    plain = design.varying and not design.constant and not design.strata.levels
    require(plain, "the design is of another kind")
    require(times and content["draws"] != 1, "'times' or 'draws' is too small")
    estimated = [INTERCEPT, *(column.name for column in design.varying[0].columns)]
    terms, width = distinct(content["terms"] or estimated, "'terms'"), len(estimated)
    require([term for term in terms if term in estimated] == estimated, "'terms' lacks a column")
    return WaitingModel(
        state=content["state"],
        formula=content["formula"],
        censoring=content["censoring"] or "",
        design=design,
        terms=terms,
        time=source.times("wait_time", times),
        increments=source.numbers("wait_jump", times, width),
        draws=source.numbers("wait_draws", content["draws"], times, width),
        estimable=source.integers("wait_estimable", times, below=2).astype(bool),
        at_risk=source.integers("wait_at_risk", times),
        effective_at_risk=source.numbers("wait_effective_at_risk", times),
        least_weight=source.numbers("wait_least_weight", times),
        greatest_weight=source.numbers("wait_greatest_weight", times),
        max_weight=np.inf if content["max_weight"] is None else content["max_weight"],
        truncated=content["truncated"],
        subjects=content["subjects"],
        stays=content["stays"],
        exits=content["exits"],
        dropped=DroppedRows(**content["dropped"]),
        longest=content["longest"],
        time_unit=content["time_unit"],
    )


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 left out no column and no row."""
    return content | {"terms": None, "dropped": DroppedRows()._asdict()}
