"""The given rates of ``msxr predict``, from --rates."""

from collections.abc import Sequence
from typing import Any

import msxr

from .._messages import listed
from . import library, options, values
from .errors import CommandError
from .remedies import Vocabulary

_RATE_COLUMN = "rate"


def _sources(words: Sequence[str] | None) -> dict[str, str]:
    """The number or the file that each "FROM -> TO=..." gives."""
    sources = {}
    for name, texts in values.pairs("--rates", [w for w in words or () if _is_rate(w)]).items():
        transition = " -> ".join(state.strip() for state in name.split("->"))
        if transition in sources or len(texts) > 1:
            raise CommandError(f"--rates names {transition!r} twice. Give it once.")
        sources[transition] = texts[0].strip()
    return sources


def _is_rate(word: str) -> bool:
    return "->" in word.partition("=")[0]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def rate_files(words: Sequence[str] | None) -> list[str]:
    return [source for source in _sources(words).values() if not _is_number(source)]


def with_rates(model: Any, words: Sequence[str], vocabulary: Vocabulary) -> Any:
    """The model with the rates that the words give, under the options among those words."""
    if not hasattr(model, "with_rates"):
        raise CommandError("--rates needs a multi-state model. Leave it out.")
    sources = _sources(words)
    if not sources:
        raise CommandError('--rates takes "FROM -> TO=FILE" or "FROM -> TO=NUMBER", in quotes.')
    known = library.rate_parameters()
    named = [word for word in words if not _is_rate(word)]
    keywords = options.keywords(known, "--rates", named, owner="given rates", flags={})
    vocabulary.learn("--rates", known)
    rates = {
        transition: float(source) if _is_number(source) else _read_rates(source)
        for transition, source in sources.items()
    }
    return model.with_rates(rates, **keywords)


def _read_rates(path: str) -> Any:
    """A table with one row for each rate, as a DataArray whose dimensions are the other columns."""
    table = msxr.read_table(path)
    dims = [name for name in table.columns if name != _RATE_COLUMN]
    if _RATE_COLUMN not in table.columns or not dims:
        raise CommandError(
            f"{path} needs a column {_RATE_COLUMN!r}, beside those that pick each rate, such as "
            f"age and sex. It has {listed(table.columns)}."
        )
    labelled = table[dims].select_dtypes(exclude="number").columns
    table = table.astype(dict.fromkeys(labelled, object))
    if table.duplicated(dims).any():
        raise CommandError(f"{path} has two rows with the same {listed(dims)}. Keep one of each.")
    return table.set_index(dims)[_RATE_COLUMN].to_xarray()
