"""Increments and their jackknife in a model file.

The kernels check no bounds, so every shape here is derived from the design and every index is
checked.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.increments import Baseline, Drift, Increments
from ...engine.jackknife import AdditiveExposure, Exposure, Jackknife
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
        if not isinstance(rows, Exposure | AdditiveExposure):
            raise ValueError(f"A model file has no place for {type(rows).__name__}.")
        out.put(robust_counts=len(rows.cluster))
        out.put(**{f"robust_{name}": array for name, array in rows._asdict().items()})
    return len(jackknife.coefficients)


def read_jackknife(
    source: Reader, increments: Increments, clusters: int, *, additive: bool
) -> Jackknife:
    read_rows = _read_additive_exposure if additive else _read_exposure
    exposures = tuple(
        tuple(read_rows(source, baseline, clusters) for baseline in stratum)
        for stratum in increments.baselines
    )
    return Jackknife(
        exposures, source.numbers("robust_influence", clusters, increments.root.shape[1])
    )


def _read_additive_exposure(source: Reader, baseline: Baseline, clusters: int) -> AdditiveExposure:
    (jumps, width), rows = baseline.jumps.shape, source.integers("robust_counts", 1).item()
    intervals = len(baseline.drift.starts) if baseline.drift else 0
    start, stop = source.finite("robust_start", rows), source.finite("robust_stop", rows)
    event = source.integers("robust_event", rows, below=2).astype(bool)
    require(np.all(start < stop), "robust_start is not before robust_stop")
    require(np.isin(stop[event], baseline.times).all(), "robust_event is at no jump")
    return AdditiveExposure(
        cluster=source.integers("robust_cluster", rows, below=clusters),
        start=start,
        stop=stop,
        event=event,
        weight=source.finite("robust_weight", rows),
        x=source.finite("robust_x", rows, width),
        rate=source.finite("robust_rate", rows),
        inverse=source.finite("robust_inverse", jumps, width, width),
        drift_inverse=source.finite("robust_drift_inverse", intervals, width, width),
    )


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
