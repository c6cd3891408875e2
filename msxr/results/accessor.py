"""The ``Dataset.msxr`` accessor."""

import xarray as xr

from . import intervals


@xr.register_dataset_accessor("msxr")
class Accessor:
    """What can be done with a result."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def interval(self, level: float = 0.95, *, transform: str | None = None) -> xr.Dataset:
        """Add pointwise confidence limits."""
        return intervals.interval(self._result, level=level, transform=transform)
