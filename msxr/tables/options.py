"""What the user says about a file, as the reader of every format takes it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .._messages import check_choice
from .columns import loosely

DecimalMark: TypeAlias = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``read_table``, which describes them."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    name: str | None = None
    value_labels: bool = True
    text: tuple[str, ...] = ()
    na_values: tuple[str, ...] = ()
    date_format: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(f"delimiter= takes one character, not {self.delimiter!r}.")
        if self.date_format is not None and not re.search("%[Yy]", self.date_format):
            raise ValueError(
                f"The format {self.date_format!r} has no year. Write it with %d for the day, %m "
                "for the month and %Y for the year, as in date_format='%d/%m/%Y'."
            )

    def keeps_as_written(self, heading: str) -> bool:
        return loosely(heading) in map(loosely, self.text)


def as_words(option: object) -> tuple[str, ...]:
    """An option that takes one value or several, as text. None stands for no value."""
    if isinstance(option, str) or not isinstance(option, Iterable):
        option = [option]
    return tuple(str(value) for value in option if value is not None)
