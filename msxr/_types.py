"""The type aliases that several layers share. ``msxr.typing`` exports them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr


class Frame(Protocol):
    """Another library's table, such as Polars' or Arrow's."""

    def to_pandas(self) -> Any: ...


FilePath: TypeAlias = str | PathLike[str]
Table: TypeAlias = pd.DataFrame | Frame | Mapping[str, Any] | FilePath

Number: TypeAlias = float | np.integer | np.floating
# One time drops its dimension from a result, and a list keeps it.
Times: TypeAlias = Number | Sequence[float] | np.ndarray | pd.Series | pd.Index | xr.DataArray

# States are held as text, so the state "2" may be named by the number 2.
State: TypeAlias = str | int | np.integer | xr.DataArray
States: TypeAlias = State | Iterable[State]
# A (from, to) pair, or its label "from -> to".
TransitionName: TypeAlias = tuple[State, State] | str
# Some states, or named sums of them. For time in state a sum may have weights.
ToState: TypeAlias = States | Mapping[str, States | Mapping[Any, float]]
# Named sums of the states, or of the transitions, of a result.
Groups: TypeAlias = Mapping[str, States | TransitionName | Iterable[TransitionName]]
Initial: TypeAlias = Mapping[Any, float] | Literal["observed"]
Dimension: TypeAlias = Hashable

Clock: TypeAlias = Literal["forward", "reset"]
Quantity: TypeAlias = Literal[
    "probability", "cumulative_intensity", "expected_transitions", "time_in_state", "kernel"
]
BandKind: TypeAlias = Literal["equal-precision", "hall-wellner"]
Transform: TypeAlias = Literal["linear", "log", "log-minus-log", "logit", "arcsine", "cloglog"]
Chunks: TypeAlias = int | Literal["auto"] | Mapping[str, int | Literal["auto"] | None] | None
