"""The simultaneous band of a Kaplan-Meier or Nelson-Aalen curve, as a labelled result."""

from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _times
from .._progress import track
from .._types import BandKind, Times, Transform
from ..estimators.common.bands import BandRule
from ..estimators.one_event.bands import half_widths
from ..estimators.one_event.life_table import Curve, LifeTable
from ..results import schema
from ..results.intervals import check_transform, limits
from . import band_options
from .curve_layout import CurveLayout, at_default_times
from .curve_results import ESTIMATES, step_function


def curve_band(
    table: LifeTable,
    times: Times | None,
    start: Times | None,
    *,
    kind: BandKind,
    level: float,
    transform: Transform | None,
    between: tuple[float, float] | None,
    draws: int,
    seed: int,
) -> xr.Dataset:
    """The options are those of ``KaplanMeier.band``."""
    name, is_resampled = ESTIMATES[table.kind], table.variance == "robust"
    bounds = schema.VARIABLES[name].bounds
    if transform is None:
        transform = cast(Transform, schema.VARIABLES[name].transform)
    band_options.check_band(kind, level=level, draws=draws if is_resampled else None, seed=seed)
    check_transform(transform, bounds, name)
    layout = CurveLayout.of(table, start)
    whole = layout.earliest, table.times[-1]
    low, high = interval = band_options.band_interval(between, whole=whole, knots=table.times)
    band = BandRule(
        between=interval,
        may_trim=between is None,
        kind=kind,
        level=level,
        transform=transform,
        draws=draws,
        seed=seed,
    )
    if times is None:
        asked = band_options.band_times(interval, table.event_times)
    else:
        asked = layout.times(times)
    aligned = _times.align(np.atleast_1d(asked), np.union1d(interval, table.times))

    def read(curve: Curve) -> dict[str, NDArray]:
        steps, at = step_function(table, curve), curve.position(aligned)
        critical, half_width = half_widths(curve, steps, band, advance)
        is_covered = (aligned >= low) & (aligned <= min(high, curve.last))
        half_width = np.where(is_covered, half_width[at], np.nan)
        lower, upper = limits(steps.value[at], half_width, transform=band.transform, bounds=bounds)
        return {
            name: steps.value[at],
            f"{name}_se": steps.se[at],
            f"{name}_band_lower": lower,
            f"{name}_band_upper": upper,
            "critical_value": np.array(critical),
        }

    with track("Band", total=layout.size * draws if is_resampled else None) as advance:
        result = layout.over_time(read, asked, steps=True).set_coords("critical_value")
    if result["critical_value"].isnull().all():
        raise band_options.no_band(interval, needs="an event that some survive")
    band_options.label_band(result, name, band, resampled=is_resampled)
    return at_default_times(result, table) if times is None else result
