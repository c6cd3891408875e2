"""The progressive cohort with relapse counted as illness: three states, and delayed entry."""

from functools import cache

import cohorts

import msxr


def table():
    rows = cohorts.table("progressive")
    return rows.assign(
        from_state=rows.from_state.replace("relapsed", "ill"),
        to_state=rows.to_state.mask(rows.to_state == "relapsed"),
    )


@cache
def histories():
    return msxr.Histories.from_long(table())
