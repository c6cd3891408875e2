"""Which labels mean that nothing happened.

Censoring that is taken for an event, or the reverse, biases every estimate and leaves no sign.
So only plain words are understood, anything doubtful warns, and no message guesses a label.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...tables import columns
from ...tables.columns import NO, YES, folded
from ..options import Labels
from .labels import LabelColumn

_DOUBTFUL = re.compile(
    r"0|none|na|nan|null|n/a|\.|-|unknown|missing|ltfu|(lost|withdr|drop|surviv|censor).*"
    r"|(still )?(alive|living)|ongoing|no (event|change)|(event|disease|relapse)[ _-]?free"
    r"|end of (study|follow[ _-]?up)"
)
_DEATH = re.compile(r"dead|death|died|deceased")
_OTHER_EVENT = re.compile(r"event|failed|failure|relapsed?|recurrence|progression")
_CENSORING_COLUMN = re.compile(
    r".*cnsr\d*|(.*[ ._])?(is|right)?cens(or|ored|oring|orship)?\d*|(is[ ._]?)?(alive|survived)"
)
_STATUS_WORDS = {"alive": "0", "no event": "0", "dead": "1", "died": "1", "event": "1"}


def is_doubtful(text: str) -> bool:
    return columns.means_censored(text) or _DOUBTFUL.fullmatch(folded(text)) is not None


def means_death(text: str) -> bool:
    return _DEATH.fullmatch(folded(text)) is not None


def is_plain_event(text: str) -> bool:
    return means_death(text) or _OTHER_EVENT.fullmatch(folded(text)) is not None


def named_labels(
    column: LabelColumn, option: str, values: Sequence[str], *, states: Sequence[str] = ()
) -> list[str]:
    """The labels that an option names. A value that matches nothing may be misspelt, and warns."""
    matches = {value: column.matching(value, states=states) for value in values if value}
    if unused := [value for value in matches if not matches[value]]:
        warn(
            f"{option}= names {listed(unused)}, which no row has. {column.holds()}. Correct "
            f"{option}=, or pass {option}=[] if there are no such rows."
        )
    return [text for labels in matches.values() for text in labels]


def check_state_names(names: list[str], censored: Labels | None, *, taken_as: str) -> None:
    """Question those of some undeclared states whose names suggest censoring."""
    marks = [] if censored is None else columns.label_list(censored)
    plain = [text for text in names if columns.means_censored(text)]
    if plain and censored is None:
        raise ValueError(
            f"{listed(plain)} would become a state. Pass censored={_as_option(plain)} if it means "
            "no transition, or list it in states= if it is a state."
        )
    if suspects := [text for text in names if is_doubtful(text)]:
        warn(
            f"{listed(suspects)} is taken as {taken_as}. Pass "
            f"censored={_as_option([*marks, *suspects])} if it means no transition, or list it in "
            "states= if it is a state."
        )


def _as_option(labels: list[str]) -> str:
    return repr(labels[0] if len(labels) == 1 else labels)


def marks_censoring(column: LabelColumn) -> bool:
    """Whether a column's name, such as CNSR, suggests that its 1 means censored."""
    is_coded = all(text.isdigit() or folded(text) in YES | NO for text in column.labels)
    return is_coded and _CENSORING_COLUMN.fullmatch(folded(column.name)) is not None


def label_of_code_zero(column: LabelColumn) -> str | None:
    """The value label of code 0, if it is safe to take it for censoring as a plain 0 would be."""
    zeros = [text for text, code in column.aliases.items() if code == "0"]
    others = [text for text in column.labels if text not in zeros]
    if len(zeros) != 1 or any(is_doubtful(text) or _is_denial(text) for text in others):
        return None
    return zeros[0] if is_doubtful(zeros[0]) or _is_denial(zeros[0]) else None


def _is_denial(text: str) -> bool:
    return re.match(r"(no|not|non)\b", folded(text)) is not None


def read_status(column: LabelColumn, remedy: str) -> NDArray:
    """An event indicator as 1.0, 0.0 or NaN, from 0/1, true/false, yes/no or plain words."""
    words = ["0" if columns.means_censored(text) else folded(text) for text in column.labels]
    words = [_STATUS_WORDS.get(word, word) for word in words]
    if not set(words) <= YES | NO and label_of_code_zero(column):
        words = [column.aliases.get(text, text) for text in column.labels]
    if not set(words) <= YES | NO:
        cause = (
            "With 1/2 coding either value could be the event"
            if set(words) <= {"1", "2"}
            else "It is not clear which of them mean an event"
        )
        raise ValueError(f"{column.holds()} as a status. {cause}. {remedy}")
    if marks_censoring(column):
        warn(
            f"In column {column.name!r}, 1 is taken as the event and 0 as censoring, but the name "
            f"suggests the reverse. {remedy}"
        )
    return np.array([*(float(word in YES) for word in words), np.nan])[column.index]
