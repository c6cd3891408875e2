"""What a model file holds, a description and flat arrays, and how both are checked on reading."""

from collections import defaultdict
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

LEVEL = (str, int, float, bool)
NUMBER = (int, float)


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def check_layout(value: Any, layout: Any, name: str = "the description") -> None:
    """Hold JSON to a layout: a type, None, a tuple of choices, ``[item]``, ``{key: item}``,
    or ``{str: item}`` for any keys. Every ``int`` that stands alone is a count or an index."""
    if isinstance(layout, tuple):
        if type(value) not in layout and not (value is None and None in layout):
            nested = [choice for choice in layout if isinstance(choice, list | dict)]
            require(nested, f"{name} has the wrong type")
            check_layout(value, nested[0], name)
    elif isinstance(layout, list):
        require(type(value) is list, f"{name} is not a list")
        for item in value:
            check_layout(item, layout[0], name)
    elif isinstance(layout, dict):
        require(type(value) is dict, f"{name} is not an object")
        if str not in layout:
            odd = sorted(set(value) ^ set(layout))
            require(not odd, f"{name} has missing or unknown keys, {odd}")
        for key, item in value.items():
            check_layout(item, layout.get(key, layout.get(str)), repr(key))
    elif layout is not object:
        require(type(value) is layout, f"{name} has the wrong type")
        require(layout is not int or value >= 0, f"{name} is negative")


def indices(values: ArrayLike, size: int, name: str, *, least: int = 0) -> NDArray:
    places = np.array(values, dtype=int)
    require(((least <= places) & (places < size)).all(), f"{name} is out of range")
    return places


def distinct(values: Any, name: str) -> tuple:
    require(len(set(values)) == len(values), f"{name} has repeats")
    return tuple(values)


class Writer:
    """Gathers each variable's arrays, to be stored end to end in row-major order."""

    def __init__(self) -> None:
        self._parts: dict[str, list[NDArray]] = defaultdict(list)

    def put(self, **arrays: ArrayLike) -> None:
        for name, array in arrays.items():
            self._parts[name].append(np.ravel(array))

    def arrays(self) -> dict[str, NDArray]:
        """As float64 or int32. Empty ones are left out, because classic netCDF has none."""
        arrays = {}
        for name, parts in self._parts.items():
            whole = np.concatenate(parts)
            if len(whole):
                arrays[name] = whole.astype("f8" if whole.dtype.kind == "f" else "i4")
                require(np.array_equal(arrays[name], whole, equal_nan=True), f"{name} is too large")
        return arrays


class Reader:
    """Hands out each variable's arrays in turn. The caller gives the shapes, so they agree."""

    def __init__(self, arrays: Mapping[str, NDArray]) -> None:
        self._arrays, self._used = arrays, dict.fromkeys(arrays, 0)

    def _take(self, name: str, shape: tuple[int, ...], dtype: type) -> NDArray:
        size, at = prod(map(int, shape)), self._used.get(name, 0)
        if not size:
            return np.zeros(shape, dtype)
        whole = self._arrays.get(name, np.zeros(0))
        require(0 < size <= len(whole) - at, f"{name} is too short")
        require(whole.dtype.kind == np.dtype(dtype).kind, f"{name} has the wrong type")
        self._used[name] = at + size
        return whole[at : at + size].astype(dtype).reshape(shape)

    def numbers(self, name: str, *shape: int) -> NDArray:
        """Any floats, NaN and infinity included."""
        return self._take(name, shape, float)

    def finite(self, name: str, *shape: int) -> NDArray:
        array = self.numbers(name, *shape)
        require(np.isfinite(array).all(), f"{name} is not finite")
        return array

    def times(self, name: str, size: int) -> NDArray:
        array = self.finite(name, size)
        require((array[1:] > array[:-1]).all(), f"{name} does not rise")
        return array

    def integers(self, name: str, *shape: int, least: int = 0, below: int = 2**31) -> NDArray:
        array = self._take(name, shape, int)
        inside = not array.size or (least <= array.min() and array.max() < below)
        require(inside, f"{name} is out of range")
        return array

    def finish(self) -> None:
        for name, used in self._used.items():
            require(used == len(self._arrays[name]), f"{name} is too long, or is not known")
