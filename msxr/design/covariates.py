"""A covariate is numbers or levels. Learn which from the data, and hold profiles to it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import Where, check_limit, listed

Levels = tuple[Any, ...]  # plain str, int, float or bool; the first is the reference

_FEW_LEVELS = 10  # So few numbers as text may well be the codes of a factor.
_NUMERIC = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")


def _level(value: Any) -> Any:
    """The bins of ``pandas.cut`` go by their text."""
    return str(value) if isinstance(value, pd.Interval) else value


def learn_levels(
    name: str, values: pd.Series, *, categorical: bool = False, most: float = _limits.FACTOR_LEVELS
) -> Levels | None:
    """The levels that occur, in the column's own order or else sorted; None for numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories.tolist()
        levels = [_level(level) for level in levels]
    else:
        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind in _NUMERIC and not categorical:
            return None
        if kind not in (*_NUMERIC, "string"):
            raise ValueError(
                f"The covariate {name!r} holds {kind} values. Make it all numbers or all text."
            )
        levels = sorted(pd.Series(values.unique()).dropna().infer_objects().tolist())
        if kind == "string" and not categorical:
            _refuse_numbers_as_text(name, levels)
    remedy = "If it is a number, convert it; otherwise merge levels."
    check_limit(f"Levels of {name!r}", len(levels), most, remedy)
    if not all(isinstance(level, str | int | float) for level in levels):
        raise ValueError(f"The levels of {name!r} are not text or numbers. Use .astype(str).")
    return tuple(levels)


def _refuse_numbers_as_text(name: str, levels: list[str]) -> None:
    """A few stray words, such as "unknown", make a reader take a column of numbers for text."""
    if len(levels) <= _FEW_LEVELS:
        return
    is_word = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").isna().to_numpy()
    if (~is_word).sum() > max(_FEW_LEVELS, 4 * is_word.sum()):
        cause = f" but for {listed(np.array(levels)[is_word])}" if is_word.any() else ""
        raise ValueError(
            f"The covariate {name!r} is text that looks like numbers{cause}. Convert it with "
            "pandas.to_numeric, whose errors='coerce' makes such words missing, or with "
            ".astype('category') if it is meant as a factor."
        )


def level_codes(values: Any, levels: Levels) -> NDArray:
    """Each value's place among the levels, or -1."""
    codes, distinct = pd.factorize(values)
    place = {level: index for index, level in enumerate(levels)}
    return np.array([*(place.get(_level(value), -1) for value in distinct), -1])[codes]


def conform(
    name: str,
    values: Any,
    levels: Levels | None,
    where: Where,
    *,
    remedy: str = "Fill the values in, or leave those out.",
) -> Any:
    """The values as floats, or as a Categorical on the levels. Refuses whatever else they are.

    ``remedy`` is the advice for missing values.
    """
    if levels is None:
        result = _numbers(name, values, where)
        missing = ~np.isfinite(result)
        if missing.any() and np.isinf(result).any():
            remedy = "Replace infinite values by finite ones, or by NaN where they are not known."
    else:
        codes = level_codes(values, levels)
        missing = codes < 0
        if missing.any() and (unseen := missing & ~np.asarray(pd.isna(values))).any():
            new_levels = listed(pd.unique(np.asarray(values)[unseen]))
            raise ValueError(
                f"The covariate {name!r} has the level {new_levels} {where(unseen)}, which the "
                f"model has not seen. Use one of {listed(levels)}."
            )
        result = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), validate=False)
    if missing.any():
        raise ValueError(
            f"The covariate {name!r} is missing or infinite {where(missing)}. {remedy}"
        )
    return result


def _numbers(name: str, values: Any, where: Where) -> NDArray:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.asarray(values, dtype=float)
    series = pd.Series(values)
    if series.dtype.kind not in "biuf":
        series = series.astype(object)
        if pd.api.types.infer_dtype(series, skipna=True) not in _NUMERIC:
            other = np.array([not isinstance(v, int | float | np.number) for v in series])
            if (other := other & series.notna().to_numpy()).any():
                raise ValueError(
                    f"The covariate {name!r} is a number in the model, but is "
                    f"{listed(series[other].unique())} {where(other)}. Give numbers."
                )
    return series.to_numpy(dtype=float, na_value=np.nan)
