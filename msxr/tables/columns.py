"""Finding a table's columns, and reading them as labels and numbers."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import listed, warn

Headers: TypeAlias = dict[str, Hashable]  # the column that each option names

MISSING = -1
YES = frozenset({"1", "true", "yes", "t", "y"})
NO = frozenset({"0", "false", "no", "f", "n"})
_CENSORING = re.compile(r"\(?(right[ _-]?)?cens(\.|or|ored|oring)?\)?", re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?\d+\.0+")


def folded(name: Any) -> str:
    """What is left of a name without its letter case, stray spaces and a final full stop."""
    text = " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
    return text.removesuffix(".") or text


def loosely(name: Any) -> str:
    """Columns are matched whatever their letter case, and whatever separates their words."""
    return re.sub("[ ._]", " ", folded(name))


def has(table: pd.DataFrame, name: Hashable) -> bool:
    return any(loosely(header) == loosely(name) for header in table.columns)


def find(table: pd.DataFrame, name: object, option: str) -> Any:
    """The header that ``name`` means, forgiving letter case and what separates words."""
    if not isinstance(name, str | int):
        raise TypeError(f"{option}= takes the name of a column, not a {type(name).__name__}.")
    if name in table.columns:
        return name
    matches = [header for header in table.columns if loosely(header) == loosely(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(f"{name!r} could be any of {listed(matches)}. Give {option}= exactly.")
    raise ValueError(
        f"The table has no column {name!r}. Its columns are {listed(table.columns, most=30)}. "
        f"Name the right one with {option}=."
    )


def find_each(table: pd.DataFrame, names: str | Iterable[str], option: str) -> list[Hashable]:
    """The headers for an option that takes one name or several."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [find(table, name, option) for name in (names if several else [names])]


def find_all(
    table: pd.DataFrame, optional: tuple[str, ...] = ("entered",), /, **names: object
) -> Headers:
    """The header for each option that is not None."""
    if lacking := [option for option in names if names[option] is None and option not in optional]:
        raise ValueError(f"{lacking[0]}= must name a column of the table, and cannot be None.")
    return {option: find(table, name, option) for option, name in names.items() if name is not None}


def others(table: pd.DataFrame, used: Iterable[Hashable]) -> pd.DataFrame:
    """The covariates: every column that does not describe the history itself."""
    covariates = table.drop(columns=list(set(used) - {None})).reset_index(drop=True)
    covariates.attrs = {}  # pandas would copy them at every later step.
    return covariates


def warn_of_lookalikes(covariates: pd.DataFrame) -> None:
    """A model would give "Male" and "male " a coefficient each."""
    for name, column in covariates.items():
        if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) != "string":
            continue
        levels = pd.Series(column.dropna().unique())
        if len(levels) <= _limits.FACTOR_LEVELS:
            alike = levels[levels.map(folded).duplicated(keep=False)]
            if len(alike):
                warn(
                    f"Column {name!r} has {listed(sorted(alike, key=folded))}, which differ only "
                    "by letter case or spacing and stay separate levels. Give each level one "
                    "spelling, or make the column categorical if they do differ."
                )


def label(value: Any) -> str:
    """A state's label: 1, 1.0 and " 1.0" are all "1", and a missing value is empty."""
    if isinstance(value, bytes):
        value = value.decode()
    if not isinstance(value, str) and pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = unicodedata.normalize("NFC", str(value).strip())
    return text.partition(".")[0] if _WHOLE.fullmatch(text) else text


def label_list(values: Any) -> list[str]:
    """The labels of an option that takes one value or several."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    return [label(value) for value in (values if several else [values])]


def means_censored(text: str) -> bool:
    return _CENSORING.fullmatch(text) is not None


def coded(column: pd.Series) -> tuple[NDArray, list[str]]:
    """Each row's index into the distinct labels, or MISSING where the cell is empty."""
    codes, values = pd.factorize(column)
    texts = [label(value) for value in values]
    labels = sorted(set(texts) - {""})
    return recoded(codes, texts, labels), labels


def recoded(codes: NDArray, old: list[str], new: Iterable[str]) -> NDArray:
    """Indices into ``old`` as indices into ``new``; a label that ``new`` lacks becomes MISSING."""
    position = {text: index for index, text in enumerate(new)}
    return np.array([*(position.get(text, MISSING) for text in old), MISSING])[codes]


def rows_where(column: pd.Series, mask: Any) -> str:
    """Name the first few rows of a mask."""
    labels = column.index[np.asarray(mask)]
    text = listed(labels[:5])
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"row{'s' if len(labels) > 1 else ''} {text}{more}"


def is_blank(column: pd.Series) -> NDArray:
    return (column.isna() | (column.astype(str).str.strip() == "")).to_numpy(dtype=bool)


def numbers(column: pd.Series) -> NDArray:
    """A column as float64, with NaN where it is empty."""
    if pd.api.types.is_bool_dtype(column):
        raise ValueError(f"Column {column.name!r} holds true and false, where numbers are needed.")
    if column.dtype in ("float32", "Float32"):
        # Widening would turn 0.1 into 0.10000000149, which lies after a requested time of 0.1.
        distinct, codes = np.unique(
            column.to_numpy("float32", na_value=np.nan), return_inverse=True
        )
        return distinct.astype(str).astype(np.float64)[codes]
    if not pd.api.types.is_numeric_dtype(column):
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
        words = parsed.isna().to_numpy() & ~is_blank(column)
        if words.any():
            raise ValueError(
                f"Column {column.name!r} should hold numbers, but has "
                f"{listed(column[words].unique(), most=5)} in {rows_where(column, words)}. "
                "Correct those cells."
            )
        column = parsed
    return column.to_numpy(dtype=np.float64, na_value=np.nan)
