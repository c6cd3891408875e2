"""Designs in a model file: strata, levels, formula factors with their knots, and columns."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ...design import expressions
from ...design.formula import Column, Factor
from ...design.matrices import Design, GroupColumns
from ...design.strata import Strata
from .contents import LEVEL, NUMBER, Reader, Writer, distinct, indices, require

_COLUMN = {
    "name": str,
    "term": [str],
    "parts": [{"factor": int, "index": int}],
    "by_transition": [NUMBER],
}
LAYOUT = {
    "strata": int,
    "stratified_by": [{"name": str, "levels": [LEVEL]}],
    "covariates": [{"name": str, "levels": (None, [LEVEL])}],
    "factors": [
        {"text": str, "levels": (None, [LEVEL]), "width": (None, int), "learnt": [[NUMBER]]}
    ],
    "column_sets": [[_COLUMN]],
    "varying": [int],
    "constant": [int],
}


def write_design(design: Design, out: Writer) -> dict[str, Any]:
    strata, texts = design.strata, list(design.factors)
    if strata.levels:
        shape = [len(levels) for levels in strata.levels.values()]
        out.put(stratum_level=np.column_stack(np.unravel_index(strata.codes, shape)))
    sets: dict[tuple[Column, ...], int] = {}  # most groups have the same columns
    for block in (*design.varying, *design.constant):
        sets.setdefault(block.columns, len(sets))
        out.put(centre=block.centre)
    return {
        "strata": len(strata),
        "stratified_by": [{"name": name, "levels": own} for name, own in strata.levels.items()],
        "covariates": [{"name": name, "levels": own} for name, own in design.kinds.items()],
        "factors": [
            {
                "text": text,
                "levels": factor.levels,
                "width": factor.width,
                "learnt": [factor.learnt[str(i)] for i in range(len(factor.learnt))],
            }
            for text, factor in design.factors.items()
        ],
        "column_sets": [[_write_column(column, texts) for column in own] for own in sets],
        "varying": [sets[block.columns] for block in design.varying],
        "constant": [sets[block.columns] for block in design.constant],
    }


def _write_column(column: Column, texts: list[str]) -> dict[str, Any]:
    return {
        "name": column.name,
        "term": column.term,
        "parts": [{"factor": texts.index(text), "index": index} for text, index in column.parts],
        "by_transition": column.by_transition,
    }


def read_design(found: dict[str, Any], source: Reader, groups: Sequence[tuple[int, ...]]) -> Design:
    """``groups`` has the transitions of each group."""
    kinds = _by_name(found["covariates"])
    factors = [_read_factor(factor, kinds) for factor in found["factors"]]
    texts = distinct([factor.text for factor in factors], "'factors'")
    sets = [tuple(_read_column(column, factors) for column in own) for own in found["column_sets"]]

    def blocks(key: str) -> tuple[GroupColumns, ...]:
        require(len(found[key]) in (0, len(groups)), f"{key!r} does not match the groups")
        result = []
        for members, number in zip(groups, found[key], strict=False):
            columns = sets[number]
            fits = all(len(column.by_transition) == len(members) for column in columns)
            require(fits, "'by_transition' does not match its group")
            result.append(GroupColumns(members, columns, source.finite("centre", len(columns))))
        return tuple(result)

    return Design(
        _read_strata(found, source),
        kinds,
        dict(zip(texts, factors, strict=True)),
        blocks("varying"),
        blocks("constant"),
    )


def _levels(levels: list | None) -> Any:
    return None if levels is None else distinct(levels, "'levels'")


def _by_name(covariates: list[dict[str, Any]]) -> dict[str, Any]:
    distinct([covariate["name"] for covariate in covariates], "'name'")
    return {covariate["name"]: _levels(covariate["levels"]) for covariate in covariates}


def _read_strata(found: dict[str, Any], source: Reader) -> Strata:
    levels, count = _by_name(found["stratified_by"]), found["strata"]
    require(count >= 1 if levels else count == 1, "'strata' does not match 'stratified_by'")
    if not levels:
        return Strata(levels, np.zeros(1, dtype=int))
    places = source.integers("stratum_level", count, len(levels))
    codes = np.asarray(np.ravel_multi_index(tuple(places.T), [len(x) for x in levels.values()]))
    require((np.diff(codes) > 0).all(), "stratum_level is not sorted")
    return Strata(levels, codes)


def _read_factor(found: dict[str, Any], kinds: dict[str, Any]) -> Factor:
    """The text is only ever parsed and walked by ``expressions``, which refuses what it lacks."""
    text, width = found["text"], found["width"]
    learnt = {str(index): numbers for index, numbers in enumerate(found["learnt"])}
    names = expressions.variables(text)
    require(names and set(names) <= set(kinds), f"{text!r} uses an unknown covariate")
    factor = Factor(text, _levels(found["levels"]), width, learnt)
    # Try it on no profiles. Without its knots it would quietly learn new ones from the profiles.
    nobody = {
        name: np.zeros(0)
        if kinds[name] is None
        else pd.Categorical([], pd.Index(kinds[name], dtype=object))
        for name in names
    }
    trial = deepcopy(learnt)
    values = expressions.evaluate(text, nobody, trial)
    require(trial == learnt, f"{text!r} lacks what it learnt from the data")
    require(
        np.shape(values) == ((0,) if width is None else (width, 0)), f"{text!r} has a wrong width"
    )
    return factor


def _read_column(found: dict[str, Any], factors: list[Factor]) -> Column:
    parts = []
    for part in found["parts"]:
        factor = factors[part["factor"]]
        size = factor.width or 1 if factor.levels is None else len(factor.levels)
        parts.append((factor.text, int(indices(part["index"], size, "'index'"))))
    return Column(found["name"], tuple(found["term"]), tuple(parts), tuple(found["by_transition"]))
