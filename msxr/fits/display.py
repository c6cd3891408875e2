"""How every fit shows itself: a heading above its summary."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from .._display import NO_MATHJAX

_FIGURES = "{:.4g}".format
_MOST_ROWS = 120


class Displayed(ABC):
    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def _heading(self) -> list[str]: ...

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=_FIGURES, max_rows=_MOST_ROWS)
        return "\n".join([*self._heading(), table])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format=_FIGURES, max_rows=_MOST_ROWS)
        heading = "<br>".join(map(escape, self._heading()))
        return f'<div class="{NO_MATHJAX}"><p>{heading}</p>{table}</div>'
