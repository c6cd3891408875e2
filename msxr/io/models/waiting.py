"""Waiting-time regressions in a model file."""

from typing import Any

import numpy as np

from ... import _limits
from ...estimators.waiting.model import WaitingModel
from . import designs
from .contents import NUMBER, Reader, Writer, require

LAYOUT = {
    "kind": str,
    "state": str,
    "formula": str,
    "censoring": (None, str),
    "design": designs.LAYOUT,
    "transitions": int,
    "times": int,
    "draws": int,
    "max_weight": (None, *NUMBER),
    "truncated": int,
    "subjects": int,
    "stays": int,
    "exits": int,
    "longest": NUMBER,
    "time_unit": str,
}


def write(state: WaitingModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    out.put(
        wait_time=state.time,
        wait_jump=state.increments,
        wait_draws=state.draws,
        wait_estimable=state.estimable,
        wait_at_risk=state.at_risk,
        wait_effective_at_risk=state.effective_at_risk,
        wait_least_weight=state.least_weight,
        wait_greatest_weight=state.greatest_weight,
    )
    return {
        "state": state.state,
        "formula": state.formula,
        "censoring": state.censoring or None,
        "design": designs.write_design(state.design, out),
        "transitions": len(state.design.varying[0].members),
        "times": len(state.time),
        "draws": len(state.draws),
        "max_weight": state.max_weight if np.isfinite(state.max_weight) else None,
        "truncated": state.truncated,
        "subjects": state.subjects,
        "stays": state.stays,
        "exits": state.exits,
        "longest": state.longest,
        "time_unit": state.time_unit,
    }


def read(found: dict[str, Any], source: Reader) -> WaitingModel:
    require(0 < found["transitions"] < _limits.STATES, "'transitions' is out of range")
    members, times = tuple(range(found["transitions"])), found["times"]
    design = designs.read_design(found["design"], source, [members])
    plain = design.varying and not design.constant and not design.strata.levels
    require(plain, "the design is of another kind")
    require(times and found["draws"] != 1, "'times' or 'draws' is too small")
    width = 1 + len(design.varying[0].columns)
    return WaitingModel(
        state=found["state"],
        formula=found["formula"],
        censoring=found["censoring"] or "",
        design=design,
        time=source.times("wait_time", times),
        increments=source.numbers("wait_jump", times, width),
        draws=source.numbers("wait_draws", found["draws"], times, width),
        estimable=source.integers("wait_estimable", times, below=2).astype(bool),
        at_risk=source.integers("wait_at_risk", times),
        effective_at_risk=source.numbers("wait_effective_at_risk", times),
        least_weight=source.numbers("wait_least_weight", times),
        greatest_weight=source.numbers("wait_greatest_weight", times),
        max_weight=np.inf if found["max_weight"] is None else found["max_weight"],
        truncated=found["truncated"],
        subjects=found["subjects"],
        stays=found["stays"],
        exits=found["exits"],
        longest=found["longest"],
        time_unit=found["time_unit"],
    )


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    return content
