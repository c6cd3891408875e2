"""Histories written and compared as short lists of stays."""

import pandas as pd


def long(*rows, **more):
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "from_state", "to_state"])
    return table.assign(**more)


def stays(h):
    """(start, stop, from_state, to_state) for each row, with "" for no transition."""
    return list(h.to_long().iloc[:, 1:5].fillna("").itertuples(index=False, name=None))
