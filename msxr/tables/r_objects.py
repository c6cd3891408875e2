"""R's saved objects as plain values and attributes.

rdata parses the file. Its own conversion takes a file whole or not at all, and drops the classes
that it does not know, so the parsed objects are read here, and only those that are asked for.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .decoding import as_western, check_encoding, unpacked
from .failures import import_reader, reporting_damage

# The bits by which R marks a string's encoding.
_LATIN1, _UTF8 = 4, 8
# R's numbers for the types that rdata cannot parse. None of them is part of a usable column.
_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9


class RText:
    """Decodes the strings of one file."""

    def __init__(self, file: str, chosen: str | None, recorded: str | None) -> None:
        self._file, self._chosen = file, chosen
        # Files of version 2 record no encoding, and R in the C locale records ASCII.
        self._candidates = [chosen] if chosen else [recorded or "utf-8", "utf-8"]

    def decode(self, strings: list[Any]) -> list[str | None]:
        distinct = {(string.value, string.info.gp & (_LATIN1 | _UTF8)) for string in strings}
        texts = {(data, mark): self._decoded(data, mark) for data, mark in distinct if data}
        if failed := sorted(key for key, text in texts.items() if text is None):
            fault = f"{self._file} has text that is not valid {self._candidates[-1]}"
            as_western(b"\n".join(data for data, _ in failed), fault, allowed=not self._chosen)
            self._candidates.append("cp1252")  # One warning serves for the whole file.
            texts |= {(data, mark): data.decode("cp1252") for data, mark in failed}
        return [texts.get((string.value, string.info.gp & (_LATIN1 | _UTF8))) for string in strings]

    def _decoded(self, data: bytes, mark: int) -> str | None:
        # R itself reads what is marked as Latin-1 as Windows-1252.
        marked = {_UTF8: ["utf-8"], _LATIN1: ["cp1252", "latin-1"]}
        for encoding in marked.get(mark, self._candidates):
            try:
                return data.decode(encoding)
            except (UnicodeDecodeError, LookupError):
                continue
        return None


class RValue:
    """One R object. ``kind`` is its type, such as "INT", "REAL", "STR" or "VEC" for a list."""

    def __init__(self, parsed: Any, text: RText) -> None:
        parsed = parsed.referenced_object or parsed
        self._text = text
        self._value, self.kind = parsed.value, parsed.info.type.name
        attributes = parsed.attributes
        if self.kind == "ALTREP":
            about, state, attributes = parsed.value
            self._expand(_symbol(about.value[0]).value.decode(), state)
        self._attributes = dict(_pairs(attributes, text))

    def _expand(self, form: str, state: Any) -> None:
        """R saves some vectors as a recipe: 1:n, a wrapper, or numbers to be turned into text."""
        if form in ("compact_intseq", "compact_realseq"):
            length, first, step = state.value
            self.kind = "INT" if form == "compact_intseq" else "REAL"
            self._value = first + step * np.arange(int(length))
        elif form.startswith("wrap_"):
            wrapped = RValue(state.value[0], self._text)
            self.kind, self._value = wrapped.kind, wrapped._value
        elif form == "deferred_string":
            numbers = RValue(state.value[0], self._text).numbers()
            self.kind = "STR"
            self._value = [_unmarked(None if np.isnan(x) else f"{x:.15g}") for x in numbers]

    def attribute(self, name: str) -> "RValue | None":
        return RValue(self._attributes[name], self._text) if name in self._attributes else None

    def words(self, attribute: str) -> list[str]:
        """An attribute that holds text, such as the class or the names."""
        value = self.attribute(attribute)
        return [text or "" for text in value.texts()] if value and value.kind == "STR" else []

    def numbers(self) -> NDArray:
        """A logical, integer or double vector, with NaN for NA."""
        numbers = np.ma.filled(np.ma.asarray(self._value).astype(np.float64), np.nan)
        numbers[np.isnan(numbers)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns.
        return numbers

    def bits(self) -> NDArray:
        """The bits of a double vector as integers, which is how bit64 keeps them."""
        return np.asarray(self._value, dtype=np.float64).view(np.int64)

    def texts(self) -> list[str | None]:
        """A character vector, with None for NA and for the empty string."""
        return self._text.decode(self._value)

    def items(self) -> list["RValue"]:
        return [RValue(item, self._text) for item in self._value]


def _unmarked(text: str | None) -> Any:
    """A string in the form that rdata parses one to."""
    return SimpleNamespace(value=text and text.encode(), info=SimpleNamespace(gp=0))


def _symbol(parsed: Any) -> Any:
    return (parsed.referenced_object or parsed).value


def _pairs(pairlist: Any, text: RText) -> Iterator[tuple[str, Any]]:
    """The names and parsed values of a linked list, such as attributes or a workspace."""
    while pairlist is not None and pairlist.info.type.name == "LIST":
        value, rest = pairlist.value
        if pairlist.tag is not None:
            yield text.decode([_symbol(pairlist.tag)])[0] or "", value
        pairlist = rest


def load_objects(path: Path, encoding: str | None) -> dict[str, RValue]:
    """The objects of a workspace or a named list. Any other single object has the name ""."""
    parser = import_reader("rdata.parser", path)
    if encoding:
        check_encoding(encoding)
    data = unpacked(path)
    with reporting_damage(path, "an R file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # These are about the file's suffix.
        try:
            parsed = parser.parse_data(data, expand_altrep=False)
        except (NotImplementedError, ValueError):
            if not data.startswith((b"X\n", b"RDX")):
                raise
            parsed = _parse_skipping_unknown_types(data)
    text = RText(path.name, encoding, parsed.extra.encoding)
    if parsed.object.info.type.name == "LIST":
        return {name: RValue(value, text) for name, value in _pairs(parsed.object, text)}
    only = RValue(parsed.object, text)
    if only.kind == "VEC" and only.words("names") and "data.frame" not in only.words("class"):
        return dict(zip(only.words("names"), only.items(), strict=True))
    return {"": only}


def _parse_skipping_unknown_types(data: bytes) -> Any:
    """One raw vector or fitted model in a workspace would stop rdata, and cost all the tables.

    rdata has no public way to add a type, so this is the one place that uses its private names.
    """
    from rdata.parser import RObject
    from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    bytecode_types = {kind.value for kind in BYTECODE_SPECIAL_SET}

    class SkippingParser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            if info_int in bytecode_types:
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            flags = self.parse_int()
            kind = flags & 0xFF
            if kind not in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                self.file.seek(-4, 1)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            skipped = RObject(parse_r_object_info(_RAW), value=None, attributes=None)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            if kind == _PACKAGE:
                self.parse_int()
                self._parse_vector_value(references, bytecode_rep_list)
            if kind in (_WEAK_REFERENCE, _PACKAGE):
                references.append(skipped)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, bytecode_rep_list)
            return skipped

    body = memoryview(data)[data.index(b"X\n") + 2 :]
    return SkippingParser(body, expand_altrep=False, altrep_constructor_dict={}).parse_all()
