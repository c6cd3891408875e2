"""Bring the contents of an older model file up to the current format version."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import curves, waiting
from .contents import require

Arrays = Mapping[str, NDArray]
_MULTI_STATE = ("aalen_johansen", "cox", "additive")


def from_version_1(content: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    if content["kind"] in _MULTI_STATE:
        content = _multi_state(content, arrays)
    elif content["kind"] in ("kaplan_meier", "nelson_aalen"):
        content, arrays = curves.from_version_1(content, arrays)
    elif content["kind"] == "waiting_time":
        content = waiting.from_version_1(content)
    if "design" in content:
        added: dict[str, list] = {"periods": [], "left_out": [], "derived": []}
        content = content | {"design": content["design"] | added}
    return content, arrays


def _multi_state(content: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Version 1 left the shape of the increments to the kind, and kept some facts as text."""
    kind, design = content["kind"], content["design"]
    require(type(content["options"]) is dict, "'options' is not an object")
    options = content["options"]
    components, groups = [0] * len(content["transitions"]), []
    for number, group in enumerate(content["groups"]):
        width = 1
        if kind == "additive":
            width += len(design["column_sets"][design["varying"][number]])
        elif kind == "aalen_johansen":
            width = len(group["transitions"])
            for component, transition in enumerate(group["transitions"]):
                components[transition] = component
        groups.append(group | {"width": width})
    landmark = None
    if options.get("landmark_states") is not None:
        states = json.loads(options["landmark_states"])
        landmark = {"time": options["landmark_time"], "states": states}
    kept = ("variance", "ties", "weights", "cluster", "min_at_risk")
    return content | {
        "groups": groups,
        "components": components,
        "multiplicative": kind == "cox",
        "options": {name: options.get(name) for name in kept} | {"missing": "raise"},
        "landmark": landmark,
        "infinite": _infinite(content, arrays),
        "later_periods": [],
        "needs": [],
        "dropped": [],
        "first_entry": None,
        "likelihood": None,
    }


def _infinite(content: dict[str, Any], arrays: Arrays) -> list[int]:
    """The coefficients that the caution of a Cox fit names."""
    require(type(content["attributes"]) is dict, "'attributes' is not an object")
    caution = str(content["attributes"].get("caution", ""))
    values = arrays.get("coefficient", np.zeros(0))
    names = [
        f"{label['term']} for {label['transition']}"
        for label, value in zip(content["coefficients"], values, strict=False)
        if not np.isnan(value)
    ]
    return [number for number, name in enumerate(names) if repr(name) in caution]
