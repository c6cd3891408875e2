"""A heading, a table and notes, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

# Without these classes, MathJax 2 and 3 set a label such as "$5 to $10" as mathematics.
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"
_MOST_ROWS, _MOST_COLUMNS = 30, 20


class Overview(NamedTuple):
    """How histories and panels show themselves."""

    heading: str
    table: pd.DataFrame
    footer: Sequence[str]

    def as_text(self) -> str:
        table = self.table.to_string(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS)
        lines = [self.heading, *table.splitlines(), *self.footer]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        table = self.table.to_html(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, escape=True)
        heading, footer = escape(self.heading), "<br>".join(map(escape, self.footer))
        return (
            f'<div class="{NO_MATHJAX}"><p><strong>{heading}</strong></p>{table}'
            f"<p>{footer}</p></div>"
        )
