"""The subjects' own rows in a model file, which it holds only with ``histories=True``."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._labels import Transition
from ...histories.graph import adjacency
from ...histories.histories import Histories, histories_from_rows, notes_of, rows_of
from ...histories.rows import NO_TRANSITION, Rows
from ...histories.validation import Problems, validate
from .contents import Reader, Writer, require

_COLUMN = {"type": str, "values": (None, [object])}
LAYOUT = {
    "subjects": int,
    "rows": int,
    "notes": [str],
    "ids": _COLUMN,
    "row_labels": _COLUMN,
    "covariates": [{"name": object, "column": _COLUMN}],
}
# Values that JSON lacks, each stored as {tag: text}. A datetime is a date too, so it comes first.
_TAGS: dict[str, tuple[type, Any, Any]] = {
    "datetime": (datetime.datetime, lambda x: x.isoformat(), pd.Timestamp),
    "date": (datetime.date, lambda x: x.isoformat(), datetime.date.fromisoformat),
    "time": (datetime.time, lambda x: x.isoformat(), datetime.time.fromisoformat),
    "nanoseconds": (
        datetime.timedelta,
        lambda x: str(pd.Timedelta(x).value),
        lambda text: pd.Timedelta(int(text)),
    ),
    "decimal": (Decimal, str, Decimal),
    "period": (
        pd.Period,
        lambda x: f"{x.ordinal} {x.freqstr}",
        lambda text: pd.Period(ordinal=int(text.split()[0]), freq=text.split()[1]),
    ),
}
_DENSE = {"float": float, "integer": int, "boolean": bool}


def write_histories(histories: Histories, out: Writer) -> dict[str, Any]:
    rows = rows_of(histories)
    out.put(
        row_subject=rows.subject,
        row_start=rows.start,
        row_stop=rows.stop,
        row_from_state=rows.origin,
        row_to_state=rows.destination,
        row_entered=rows.entered,
    )
    return write_columns(rows.ids, rows.source, rows.covariates, notes_of(histories), out)


def write_columns(
    ids: NDArray, row_labels: NDArray, covariates: pd.DataFrame, notes: Sequence[str], out: Writer
) -> dict[str, Any]:
    """What histories and panels keep of the user's table. It is described by LAYOUT."""
    return {
        "subjects": len(ids),
        "rows": len(row_labels),
        "notes": notes,
        "ids": _write_column(pd.Series(ids, name="id"), out),
        "row_labels": _write_column(pd.Series(row_labels, name="index"), out),
        "covariates": [
            {"name": _plain(name, name), "column": _write_column(column, out)}
            for name, column in covariates.items()
        ],
    }


def _write_column(column: pd.Series, out: Writer) -> dict[str, Any]:
    dtype = column.dtype
    plain = dtype.kind if isinstance(dtype, np.dtype) else "O"
    if plain == "f":
        out.put(column_float=column.to_numpy(float))
        return {"type": "float", "values": None}
    if plain in "iub" and np.array_equal(small := column.to_numpy().astype("i4"), column):
        out.put(column_integer=small)
        return {"type": "boolean" if plain == "b" else "integer", "values": None}
    if isinstance(dtype, pd.CategoricalDtype):
        kind = "ordered" if dtype.ordered else "categorical"
        codes, values = column.cat.codes, dtype.categories
    else:
        try:
            kind, (codes, values) = "coded", pd.factorize(column)
        except TypeError:  # cells such as lists cannot be hashed
            kind, codes, values = "coded", np.arange(len(column)), column
    out.put(column_integer=codes)
    return {"type": kind, "values": [_plain(value, column.name) for value in values.tolist()]}


def _plain(value: Any, column: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_plain(item, column) for item in value]
    for tag, (kind, as_text, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: as_text(value)}
    raise ValueError(
        f"The column {column!r} holds {type(value).__name__} values, which a model file cannot. "
        "Leave it out of the table or make it text, or save without histories=True."
    )


def _value(plain: Any) -> Any:
    if isinstance(plain, list):
        return tuple(map(_value, plain))
    if isinstance(plain, dict):
        ((tag, text),) = plain.items()
        return _TAGS[tag][2](text)
    return plain


def _read_column(content: dict[str, Any], source: Reader, size: int) -> pd.Series:
    kind = content["type"]
    if kind == "float":
        return pd.Series(source.numbers("column_float", size))
    if kind in ("integer", "boolean"):
        return pd.Series(
            source.integers("column_integer", size, least=-(2**31)), dtype=_DENSE[kind]
        )
    require(kind in ("coded", "categorical", "ordered"), f"the column type {kind!r} is not known")
    values = pd.Series([_value(plain) for plain in content["values"]], dtype=object)
    codes = source.integers("column_integer", size, least=-1, below=len(values))
    if kind == "coded":
        cells: NDArray = np.append(values.to_numpy(), np.array(None))[codes]
        return pd.Series(cells, dtype=object).infer_objects()
    levels = pd.Index(values.infer_objects())
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=kind == "ordered"))


def read_columns(content: dict[str, Any], source: Reader) -> tuple[NDArray, NDArray, pd.DataFrame]:
    """The ids, the rows' labels and the covariates."""
    size, subjects = content["rows"], content["subjects"]
    ids = _read_column(content["ids"], source, subjects).to_numpy()
    labels = _read_column(content["row_labels"], source, size).to_numpy()
    columns = {
        _value(covariate["name"]): _read_column(covariate["column"], source, size)
        for covariate in content["covariates"]
    }
    return ids, labels, pd.DataFrame(columns, index=pd.RangeIndex(size))


def read_histories(
    content: dict[str, Any],
    source: Reader,
    states: Sequence[str],
    transitions: Sequence[Transition],
    time_unit: str,
) -> Histories:
    size, subjects = content["rows"], content["subjects"]
    subject = source.integers("row_subject", size, below=subjects)
    start, stop = source.finite("row_start", size), source.finite("row_stop", size)
    step = np.diff(subject)
    in_order = (step > 0) | ((step == 0) & (np.diff(stop) > 0))
    require(size and in_order.all(), "rows are unsorted")
    ids, labels, covariates = read_columns(content, source)
    rows = Rows(
        ids=ids,
        subject=subject,
        start=start,
        stop=stop,
        origin=source.integers("row_from_state", size, below=len(states)),
        destination=source.integers("row_to_state", size, least=NO_TRANSITION, below=len(states)),
        entered=source.numbers("row_entered", size),
        source=labels,
        covariates=covariates,
    )
    problems = Problems()
    validate(rows, list(states), adjacency(states, transitions), problems)
    problems.raise_any()
    return histories_from_rows(rows, states, transitions, time_unit, notes=tuple(content["notes"]))
