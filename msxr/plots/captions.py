"""The words on a plot: titles that read as a caption would, in the user's own labels."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import xarray as xr

from ..results import contents
from . import style

# From a name, a level, or a (name, level) pair to the text that stands for it.
PlotLabels: TypeAlias = Mapping[Any, str]

# These follow the profile in a title, in this order.
_SETTINGS = ("from_state", "start", "elapsed", "to_state", "transition", "term", "time")
_BOOKKEEPING = {
    *("next_change", "origin", "destination", "critical_value", "exact", "stored_time"),
    *("first_entry", "last_follow_up", "at_start", "bandwidth", "extrapolated"),
}
_REFERENCE = "_reference"
# A term may end in a period of time. Colons outside brackets join the factors of an interaction.
_PERIOD = re.compile(r"(.*?)( \([^()]*\bt [<>][^()]*\))?")
_INTERACTION = re.compile(r":(?![^\[]*\])")
_LEVEL = re.compile(r"(?:C\((\w+)\)|(\w+))\[(.*)\]")
_COMPARISONS = {"difference": "difference in", "ratio": "ratio of"}


def capitalised(text: str) -> str:
    """A word that has capitals of its own, such as pH, stays as it is."""
    return text[:1].upper() + text[1:] if re.split("[ -]", text)[0].islower() else text


def time_label(attributes: Mapping[str, Any]) -> str:
    """For an axis of time on a fit's own clock."""
    label = "Time in the state" if attributes["clock"] == "reset" else "Time"
    unit = attributes["time_unit"]
    return label if unit == "unspecified" else f"{label} ({unit})"


def with_quantity(data: xr.Dataset, name: str) -> xr.Dataset:
    """Have a difference or a ratio say what it compares."""
    is_plain = data[name].attrs.get("long_name") == name
    if name not in _COMPARISONS or not is_plain or "quantity" not in data.attrs:
        return data
    quantity = contents.declaration(data.attrs["quantity"])
    described = {"long_name": f"{_COMPARISONS[name]} {quantity.long_name}"}
    if name == "difference" and "time" in quantity.units:
        unit = data.attrs.get("time_unit", "unspecified")
        described["time_unit"] = quantity.units.replace("time", unit)
    return data.assign({name: data[name].assign_attrs(described)})


@dataclass(frozen=True)
class Captions:
    labels: PlotLabels = field(default_factory=dict)

    @classmethod
    def of(cls, labels: PlotLabels | None) -> "Captions":
        if labels is not None and not isinstance(labels, Mapping):
            raise TypeError(
                "labels= maps names and levels to their text, as in {'sex': 'Sex', 'F': 'Women'}."
            )
        return cls({key: str(text) for key, text in (labels or {}).items()})

    def name(self, array: xr.DataArray) -> str:
        """Of a dimension or a variable."""
        if array.name in self.labels:
            return self.labels[array.name]
        return capitalised(str(array.attrs.get("long_name", array.name)))

    def axis(self, array: xr.DataArray) -> str:
        unit = array.attrs.get("time_unit", "unspecified")
        if array.name in self.labels or "unspecified" in unit:
            return self.name(array)
        if unit.startswith("1/"):
            unit = f"per {unit[2:].removesuffix('s')}"
        return f"{self.name(array)} ({unit})"

    def level(self, name: Hashable, value: Any) -> str:
        name, plain = str(name).removesuffix(_REFERENCE), style.plain(value)
        # A bare number is no key, since 0 and 1 are levels of many covariates and times besides.
        for key in [(name, plain), *([plain] if isinstance(plain, str) else [])]:
            if key in self.labels:
                return self.labels[key]
        if name == "transition":
            return " → ".join(self.labels.get(end, end) for end in str(plain).split(" -> "))
        if name == "term":
            return self._term(str(plain))
        return style.text(value)

    def _term(self, term: str) -> str:
        """A column of the design in words: "age:sex[M]" becomes "age × sex: M"."""
        parts = _PERIOD.fullmatch(term)
        if parts is None:
            return term
        factors = []
        for factor in _INTERACTION.split(parts[1]):
            if factor in self.labels or not (coded := _LEVEL.fullmatch(factor)):
                factors.append(self.labels.get(factor, factor))
                continue
            covariate, level = coded[1] or coded[2], coded[3]
            # The term has a level as text, and the user's label for a number goes by the number.
            by_text = {
                style.text(key[1]): label
                for key, label in self.labels.items()
                if isinstance(key, tuple) and key[0] == covariate
            }
            level = by_text.get(level, self.labels.get(level, level))
            factors.append(f"{self.labels.get(covariate, covariate)}: {level}")
        return " × ".join(factors) + (parts[2] or "").replace("<=", "≤")

    def levels(self, array: xr.DataArray) -> list[str]:
        return [self.level(array.name, value) for value in array.values]

    def title(self, piece: xr.Dataset, names: list[Hashable], *, width: int) -> str:
        """What some scalar coordinates say: the profile, and then the starting point."""
        names = sorted(names, key=lambda name: _SETTINGS.index(name) if name in _SETTINGS else -1)
        compared = [name for name in names if f"{name}{_REFERENCE}" in names]
        names = [name for name in names if name not in [f"{c}{_REFERENCE}" for c in compared]]
        parts = [self._setting(piece, name, compared=name in compared) for name in names]
        if "to_state" in names and "from_state" in names:
            parts[names.index("to_state")] = f"to {parts[names.index('to_state')]}"
            if names.index("to_state") == names.index("from_state") + 1:
                at = names.index("from_state")
                parts[at : at + 2] = [" ".join(parts[at : at + 2])]
        if parts and names[0] in ("from_state", "start", "elapsed", "time"):
            parts[0] = capitalised(parts[0])
        return style.joined(parts, width)

    def _setting(self, piece: xr.Dataset, name: Hashable, *, compared: bool) -> str:
        value = self.level(name, piece[name].values)
        unit = piece[name].attrs.get("time_unit", "unspecified")
        moment = f"time {value}" if unit == "unspecified" else f"{value} {unit}"
        phrases = {
            "from_state": f"from {value}",
            "start": f"starting at {moment}",
            "elapsed": f"after {moment} in the state",
            "time": f"at {moment}",
        }
        if name in _SETTINGS:
            return phrases.get(str(name), value)
        if compared:
            reference = self.level(name, piece[f"{name}{_REFERENCE}"].values)
            return f"{self.name(piece[name])}: {value} against {reference}"
        if str(name).endswith(_REFERENCE):
            covariate = piece[name].rename(str(name).removesuffix(_REFERENCE))
            return f"{self.name(covariate)}: against {value}"
        return f"{self.name(piece[name])}: {value}"


def fixed_coordinates(data: xr.Dataset) -> list[Hashable]:
    """The scalar coordinates that a reader needs to be told of."""
    scalars = [name for name in data.coords if data[name].ndim == 0 and name not in _BOOKKEEPING]
    usual = [name for name in ("start", "elapsed") if name in scalars and data[name] == 0]
    return [name for name in scalars if name not in usual and not str(name).endswith("_2")]
