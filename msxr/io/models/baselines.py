"""Increments and their jackknife in a model file.

The kernels check no bounds, so every shape here is derived from the design and every index is
checked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.increments import Baseline, Drift, Increments
from ...engine.loadings import Exposure, Jackknife
from .contents import Reader, Writer, require


def write_baselines(increments: Increments, out: Writer) -> None:
    for baseline in (baseline for stratum in increments.baselines for baseline in stratum):
        drift = baseline.drift
        out.put(
            baseline_counts=[
                len(baseline.times),
                len(baseline.noise),
                len(drift.starts) if drift else 0,
            ],
            jump_time=baseline.times,
            jump=baseline.jumps,
            noise_jump=baseline.noise_at,
            noise=baseline.noise,
        )
        if baseline.mean is not None:
            out.put(risk_set_mean=baseline.mean)
        if drift is not None:
            out.put(drift_start=drift.starts, drift_stop=drift.stops, drift_mean=drift.mean)
        if baseline.cross is not None:
            out.put(noise_cross=baseline.cross)


def read_baseline(
    source: Reader, width: int, columns: NDArray, *, multiplicative: bool, exponential: bool
) -> Baseline:
    jumps, factors, intervals = source.integers("baseline_counts", 3).tolist()
    noise_at = source.integers("noise_jump", factors, below=jumps)
    require((noise_at[1:] >= noise_at[:-1]).all(), "noise_jump is not sorted")
    extras: dict[str, Any] = {}
    if multiplicative:
        extras["mean"] = source.numbers("risk_set_mean", jumps, len(columns))
    elif len(columns):
        starts, stops = (
            source.times("drift_start", intervals),
            source.times("drift_stop", intervals),
        )
        apart = intervals and (starts < stops).all() and (stops[:-1] <= starts[1:]).all()
        require(apart, "the intervals of drift are missing or overlap")
        mean = source.finite("drift_mean", intervals, width, len(columns))
        extras["drift"] = Drift(starts, stops, mean)
        extras["cross"] = source.finite("noise_cross", factors, len(columns))
    require("drift" in extras or not intervals, "baseline_counts gives drift to a model with none")
    return Baseline(
        source.times("jump_time", jumps),
        source.numbers("jump", jumps, width),
        noise_at,
        source.numbers("noise", factors, width),
        columns,
        exponential=exponential,
        **extras,
    )


def write_jackknife(jackknife: Jackknife, out: Writer) -> int:
    """Returns the number of clusters."""
    out.put(robust_influence=jackknife.coefficients)
    for rows in (rows for stratum in jackknife.exposures for rows in stratum):
        out.put(
            robust_counts=len(rows.cluster),
            robust_cluster=rows.cluster,
            robust_first=rows.first,
            robust_past=rows.past,
            robust_event=rows.event,
            robust_weight=rows.weight,
            robust_risk=rows.risk,
            robust_at_risk=rows.at_risk,
        )
    return len(jackknife.coefficients)


def read_jackknife(source: Reader, increments: Increments, clusters: int) -> Jackknife:
    def exposures(baselines: Sequence[Baseline]) -> tuple[Exposure, ...]:
        return tuple(_read_exposure(source, baseline, clusters) for baseline in baselines)

    influence = source.numbers("robust_influence", clusters, increments.root.shape[1])
    return Jackknife(tuple(map(exposures, increments.baselines)), influence)


def _read_exposure(source: Reader, baseline: Baseline, clusters: int) -> Exposure:
    (jumps, width), rows = baseline.jumps.shape, source.integers("robust_counts", 1).item()
    first = source.integers("robust_first", rows, below=jumps + 1)
    past = source.integers("robust_past", rows, below=jumps + 1)
    require(np.all(first <= past), "robust_first is after robust_past")
    return Exposure(
        source.integers("robust_cluster", rows, below=clusters),
        first,
        past,
        source.integers("robust_event", rows, least=-1, below=width),
        source.finite("robust_weight", rows),
        source.numbers("robust_risk", rows),
        source.numbers("robust_at_risk", jumps),
    )
