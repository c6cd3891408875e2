"""From a file's bytes to its text: compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from .._messages import listed, warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_UNPACKERS = {
    rb"\x1f\x8b": gzip.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"BZh\d1AY": bz2.decompress,
}
_ZIP = b"PK\x03\x04"
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
# Western text has accents here and there. Other alphabets, and stray UTF-8, come in runs.
_NOT_WESTERN = re.compile("\ufffd|[^\0-\x7f]{4}|[ÂÃ][\x80-\xbf]")


def is_packed(data: bytes) -> bool:
    return data.startswith(_ZIP) or any(re.match(signature, data) for signature in _UNPACKERS)


def unpacked(path: Path) -> bytes:
    """The file's contents. Its first bytes, not its name, say whether it is compressed."""
    data = path.read_bytes()
    try:
        if data.startswith(_ZIP):
            return _only_member(data)
        for signature, unpack in _UNPACKERS.items():
            if re.match(signature, data):
                return unpack(data)
    except _UNPACKING_ERRORS as error:
        raise ValueError(f"{path.name} cannot be unpacked: {error}.") from error
    return data


def _only_member(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
        if len(names) != 1:
            raise ValueError(f"it holds {listed(names) or 'nothing'}, not one file")
        return archive.read(names[0])


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    beginning = data[:400]
    even, odd = beginning[::2].count(0), beginning[1::2].count(0)
    if max(even, odd) > len(beginning) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def check_encoding(encoding: str) -> None:
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise ValueError(
            f"The encoding {encoding!r} is not known. Try one like encoding='cp1250'."
        ) from None


def decoded(data: bytes, encoding: str | None, file: str, *, first_line: int = 1) -> str:
    """Text in the given or marked encoding, else in UTF-8, else in Windows-1252 with a warning."""
    encoding = encoding or marked_encoding(data)
    check_encoding(encoding or "utf-8")
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = first_line + data.count(b"\n", 0, error.start)
        fault = f"{file} is not valid {encoding or 'UTF-8'} in line {line}"
    if encoding is None and b"\0" in data:
        return data.decode("latin-1")  # This is not text at all, which the caller reports.
    return as_western(data, fault, allowed=encoding is None)


def as_western(data: bytes, fault: str, *, allowed: bool = True) -> str:
    """Text that is not UTF-8, as Windows-1252 if it looks Western."""
    text = data.decode("cp1252", errors="replace")
    if not allowed or _NOT_WESTERN.search(text):
        raise ValueError(
            f"{fault}. Save it as UTF-8, or name its encoding, as in "
            "read_table(path, encoding='cp1251')."
        )
    accented_lines = [line for line in text.splitlines() if not line.isascii()][:100]
    words = re.split(r'[\s,;|"]+', " ".join(accented_lines))
    accented = dict.fromkeys(word for word in words if not word.isascii())
    warn(
        f"{fault}, so it was read as Windows-1252, giving {listed(accented, most=3)}. Confirm or "
        "correct that with read_table(path, encoding='cp1252')."
    )
    return text
