"""Kaplan-Meier and Nelson-Aalen fits in a model file."""

from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ...estimators.common.dropped import DroppedRows
from ...estimators.one_event.influence import SubjectRows
from ...estimators.one_event.life_table import (
    GroupTable,
    HazardVariance,
    LifeTable,
    SurvivalVariance,
)
from .contents import LEVEL, Reader, Writer, distinct, require

DROPPED_LAYOUT = {"rows": int, "events": int}
LAYOUT = {
    "kind": str,
    "by": (None, str),
    "levels": [LEVEL],
    "variance": str,
    "weights": (None, str),
    "dropped": DROPPED_LAYOUT,
    "time_unit": str,
}
_VARIANCES = {"kaplan_meier": get_args(SurvivalVariance), "nelson_aalen": get_args(HazardVariance)}
# The columns of a group's table that are never negative.
_AMOUNTS = (
    "at_risk",
    "events",
    "leaving",
    "censored",
    "weighted_at_risk",
    "weighted_events",
    "exposure",
)


def write(table: LifeTable, out: Writer, *, histories: bool) -> dict[str, Any]:
    for group in table.groups:
        out.put(table_counts=len(group.time), table_time=group.time)
        out.put(**{f"table_{name}": getattr(group, name).astype(float) for name in _AMOUNTS})
        if group.rows is not None:
            out.put(row_counts=len(group.rows.subject))
            out.put(**{f"row_{name}": values for name, values in group.rows._asdict().items()})
    return {
        "by": table.by or None,
        "levels": table.levels.tolist() if table.by else [],
        "variance": table.variance,
        "weights": table.weights,
        "dropped": table.dropped._asdict(),
        "time_unit": table.time_unit,
    }


def read(content: dict[str, Any], source: Reader) -> LifeTable:
    require(content["variance"] in _VARIANCES[content["kind"]], "'variance' is not known")
    require(bool(content["by"]) == bool(content["levels"]), "'levels' does not match 'by'")
    levels = np.array(distinct(content["levels"], "'levels'") or [""])
    sizes = source.integers("table_counts", len(levels), least=1)
    robust = content["variance"] == "robust"
    return LifeTable(
        kind=content["kind"],
        groups=tuple(_read_group(source, size, robust=robust) for size in sizes),
        by=content["by"] or "",
        levels=levels,
        variance=content["variance"],
        weights=content["weights"],
        dropped=DroppedRows(**content["dropped"]),
        time_unit=content["time_unit"],
    )


def _read_group(source: Reader, size: int, *, robust: bool) -> GroupTable:
    amounts = {name: source.finite(f"table_{name}", size) for name in _AMOUNTS}
    for name, values in amounts.items():
        require((values >= 0).all(), f"table_{name} is negative")
    rows = _read_rows(source, size) if robust else None
    group = GroupTable(time=source.times("table_time", size), rows=rows, **amounts)
    possible = (group.events <= group.at_risk) & (group.weighted_events <= group.weighted_at_risk)
    possible &= (group.events == 0) | ((group.exposure > 0) & (group.weighted_events > 0))
    require(possible.all(), "table_events has events without anyone at risk")
    if rows is not None:
        events = np.bincount(rows.past[rows.event] - 1, minlength=size)
        require((events == group.events).all(), "row_event does not match table_events")
    return group


def _read_rows(source: Reader, times: int) -> SubjectRows:
    size = source.integers("row_counts", 1, least=1)[0]
    rows = SubjectRows(
        subject=source.integers("row_subject", size),
        first=source.integers("row_first", size, least=1, below=times + 1),
        past=source.integers("row_past", size, least=1, below=times + 1),
        event=source.integers("row_event", size, below=2).astype(bool),
        weight=source.finite("row_weight", size),
        exposure=source.finite("row_exposure", size),
    )
    require((np.diff(rows.subject) >= 0).all(), "row_subject is not sorted")
    require((rows.first < rows.past).all(), "row_past is not after row_first")
    return rows


def from_version_1(
    content: dict[str, Any], arrays: Mapping[str, NDArray]
) -> tuple[dict[str, Any], Mapping[str, NDArray]]:
    """Version 1 had no weights, held its counts as integers, and did not count censorings."""
    at_risk, events, leaving = (
        arrays[f"table_{name}"].astype(float) for name in ("at_risk", "events", "leaving")
    )
    columns = {
        "table_at_risk": at_risk,
        "table_events": events,
        "table_leaving": leaving,
        # This misses a censoring only if it ties with another subject's recurrent event.
        "table_censored": np.maximum(leaving - events, 0),
        "table_weighted_at_risk": at_risk,
        "table_weighted_events": events,
    }
    return content | {"weights": None, "dropped": DroppedRows()._asdict()}, {**arrays, **columns}
