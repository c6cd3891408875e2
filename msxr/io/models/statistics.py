"""What a multi-state fit reports about itself, in a model file."""

from dataclasses import asdict
from typing import Any, get_args

import numpy as np

from ...design.groups import Group
from ...design.model_data import Missing
from ...estimators.common.statistics import EstimateTable, FitOptions, FitStatistics
from .contents import NUMBER, Reader, Writer, indices, require

_LABELS = [{"transition": str, "term": str}]
LAYOUT = {
    "coefficients": _LABELS,
    "infinite": [int],
    "effects": _LABELS,
    "skipped": int,
    "subjects": int,
    "dropped": [{"rows": int, "events": int}],
    "first_entry": (None, *NUMBER),
    "likelihood": (None, {"kind": str, "fingerprint": str, "families": [[str]]}),
    "options": {
        "variance": (None, str),
        "ties": (None, str),
        "weights": (None, str),
        "cluster": (None, str),
        "min_at_risk": (None, int),
        "missing": str,
    },
}


def write_statistics(statistics: FitStatistics, out: Writer) -> dict[str, Any]:
    out.put(
        coefficient_covariance=statistics.covariance,
        events=statistics.events,
        skipped=statistics.skipped,
        log_likelihood=statistics.log_likelihood,
    )
    likelihood = {
        "kind": statistics.likelihood,
        "fingerprint": statistics.fingerprint,
        "families": statistics.families,
    }
    return {
        "coefficients": _write_table(statistics.coefficients, "coefficient", out),
        "infinite": statistics.infinite,
        "effects": _write_table(statistics.effects, "effect", out),
        "skipped": len(statistics.skipped),
        "subjects": statistics.subjects,
        "dropped": [{"rows": rows, "events": events} for rows, events in statistics.dropped],
        "first_entry": statistics.first_entry,
        "likelihood": likelihood if statistics.likelihood else None,
        "options": asdict(statistics.options),
    }


def _write_table(table: EstimateTable, name: str, out: Writer) -> list[dict[str, str]]:
    out.put(**{name: table.value, f"{name}_se": table.se})
    return [{"transition": transition, "term": term} for transition, term in table.labels]


def read_statistics(
    content: dict[str, Any], source: Reader, groups: tuple[Group, ...], strata: int
) -> FitStatistics:
    transitions, likelihood = len(content["transitions"]), content["likelihood"] or {}
    coefficients = _read_table(content["coefficients"], "coefficient", source)
    size = len(coefficients.estimated()[1])
    skipped = source.finite("skipped", content["skipped"], 4)
    indices(skipped[:, 0], len(groups), "skipped")
    dropped = [(counts["rows"], counts["events"]) for counts in content["dropped"]]
    require(len(dropped) in (0, transitions), "'dropped' does not match 'transitions'")
    require(likelihood.get("kind") in (None, "partial", "full"), "the likelihood is not known")
    require(content["options"]["missing"] in get_args(Missing), "'missing' is not known")
    families = tuple(map(tuple, likelihood.get("families", ())))
    require(
        len(families) in (0, len(groups)) and all(families), "'families' does not match 'groups'"
    )
    return FitStatistics(
        subjects=content["subjects"],
        events=source.integers("events", strata, transitions),
        groups=groups,
        options=FitOptions(**content["options"]),
        coefficients=coefficients,
        covariance=source.numbers("coefficient_covariance", size, size),
        infinite=tuple(indices(content["infinite"], size, "'infinite'").tolist()),
        effects=_read_table(content["effects"], "effect", source),
        skipped=skipped,
        dropped=np.array(dropped, dtype=int).reshape(-1, 2),
        first_entry=content["first_entry"],
        likelihood=likelihood.get("kind"),
        log_likelihood=source.numbers("log_likelihood", len(groups) if likelihood else 0),
        fingerprint=likelihood.get("fingerprint"),
        families=families,
    )


def _read_table(labels: list[dict[str, str]], name: str, source: Reader) -> EstimateTable:
    pairs = tuple((label["transition"], label["term"]) for label in labels)
    return EstimateTable(
        pairs, source.numbers(name, len(pairs)), source.numbers(f"{name}_se", len(pairs))
    )
