"""Kaplan-Meier and Nelson-Aalen fits in a model file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators.one_event.life_table import LifeTable
from .contents import LEVEL, Reader, Writer, distinct, require

LAYOUT = {"kind": str, "by": (None, str), "levels": [LEVEL], "variance": str, "time_unit": str}
_VARIANCES = {"kaplan_meier": ("greenwood",), "nelson_aalen": ("tie-corrected", "aalen")}


def write(table: LifeTable, out: Writer, *, histories: bool) -> dict[str, Any]:
    out.put(
        table_counts=np.diff(table.offsets),
        table_time=table.time,
        table_at_risk=table.at_risk,
        table_events=table.events,
        table_leaving=table.leaving,
        table_exposure=table.exposure,
    )
    return {
        "by": table.by or None,
        "levels": table.levels.tolist() if table.by else [],
        "variance": table.variance,
        "time_unit": table.time_unit,
    }


def read(found: dict[str, Any], source: Reader) -> LifeTable:
    require(found["variance"] in _VARIANCES[found["kind"]], "'variance' is not known")
    require(bool(found["by"]) == bool(found["levels"]), "'levels' does not match 'by'")
    levels = np.array(distinct(found["levels"], "'levels'") or [""])
    counts = source.integers("table_counts", len(levels), least=1)
    size = counts.sum()
    table = LifeTable(
        time=np.concatenate([source.times("table_time", count) for count in counts]),
        at_risk=source.integers("table_at_risk", size),
        events=source.integers("table_events", size),
        leaving=source.integers("table_leaving", size),
        exposure=source.finite("table_exposure", size),
        offsets=np.cumsum([0, *counts]),
        by=found["by"] or "",
        levels=levels,
        variance=found["variance"],
        time_unit=found["time_unit"],
    )
    possible = (table.events <= table.at_risk) & ((table.exposure > 0) | (table.events == 0))
    require(possible.all(), "table_events has events without anyone at risk")
    return table


def from_version_1(
    content: dict[str, Any], arrays: Mapping[str, NDArray]
) -> tuple[dict[str, Any], Mapping[str, NDArray]]:
    return content, arrays
