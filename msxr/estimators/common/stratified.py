"""The baselines of very many strata, kept end to end and cut out when a prediction needs them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

Item = TypeVar("Item")

_MOST_MADE_AT_ONCE = 1000


class LazyStrata(Sequence[tuple[Item, ...]]):
    """By stratum and then by group, like a tuple of tuples. Each stratum is made on first use."""

    def __init__(
        self, groups: Sequence[Callable[[int], Item]], strata: int, event_times: NDArray | None
    ) -> None:
        self._groups, self._strata, self.event_times = groups, strata, event_times
        self._made: dict[int, tuple[Item, ...]] = {}

    def __len__(self) -> int:
        return self._strata

    def __getitem__(self, index: Any) -> Any:
        stratum = range(self._strata)[index]
        if isinstance(stratum, range):
            return [self[number] for number in stratum]
        if stratum not in self._made:
            self._made[stratum] = tuple(cut_out(stratum) for cut_out in self._groups)
        return self._made[stratum]


def by_stratum(
    groups: Sequence[Callable[[int], Item]], strata: int, *, event_times: NDArray | None = None
) -> Sequence[tuple[Item, ...]]:
    """``groups`` has a function for each group that gives its part in one stratum."""
    lazy = LazyStrata(groups, strata, event_times)
    return tuple(lazy) if strata <= _MOST_MADE_AT_ONCE else lazy
