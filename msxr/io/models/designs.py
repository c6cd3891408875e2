"""Designs in a model file: strata, levels, formula factors with their knots, and columns."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...design import expressions
from ...design.columns import ALL_TIME, GroupColumns
from ...design.evaluation import evaluate
from ...design.formula import Column, Factor
from ...design.left_out import Relation
from ...design.matrices import Design
from ...design.strata import Strata
from ...histories.rows import DERIVED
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
    "periods": [{"transitions": [int], "start": NUMBER, "stop": NUMBER}],
    "left_out": [{"transitions": [int], "column_set": int, "slack": NUMBER}],
    "derived": [str],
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
    for relation in design.left_out:
        sets.setdefault(relation.block.columns, len(sets))
        out.put(
            left_out_weight=relation.weights,
            left_out_least=relation.least,
            left_out_greatest=relation.greatest,
        )
    has_periods = any(block.period != ALL_TIME for block in design.constant)
    return {
        "strata": len(strata),
        "stratified_by": [
            {"name": name, "levels": levels} for name, levels in strata.levels.items()
        ],
        "covariates": [{"name": name, "levels": levels} for name, levels in design.kinds.items()],
        "factors": [
            {
                "text": text,
                "levels": factor.levels,
                "width": factor.width,
                "learnt": [factor.learnt[str(i)] for i in range(len(factor.learnt))],
            }
            for text, factor in design.factors.items()
        ],
        "column_sets": [[_write_column(column, texts) for column in columns] for columns in sets],
        "varying": [sets[block.columns] for block in design.varying],
        "constant": [sets[block.columns] for block in design.constant],
        "periods": [
            {"transitions": block.members, "start": block.period[0], "stop": block.period[1]}
            for block in (design.constant if has_periods else ())
        ],
        "left_out": [
            {
                "transitions": relation.block.members,
                "column_set": sets[relation.block.columns],
                "slack": relation.slack,
            }
            for relation in design.left_out
        ],
        "derived": design.derived,
    }


def _write_column(column: Column, texts: list[str]) -> dict[str, Any]:
    return {
        "name": column.name,
        "term": column.term,
        "parts": [{"factor": texts.index(text), "index": index} for text, index in column.parts],
        "by_transition": column.by_transition,
    }


def read_design(
    content: dict[str, Any], source: Reader, groups: Sequence[tuple[int, ...]]
) -> Design:
    """``groups`` has the transitions of each group."""
    kinds, strata = _by_name(content["covariates"]), _read_strata(content, source)
    factors = [_read_factor(factor, kinds) for factor in content["factors"]]
    texts = distinct([factor.text for factor in factors], "'factors'")
    sets = [tuple(_read_column(c, factors) for c in columns) for columns in content["column_sets"]]
    require(set(content["derived"]) <= set(DERIVED), "'derived' is not known")

    def block(members: tuple[int, ...], column_set: int) -> GroupColumns:
        require(members in groups, "some columns belong to no group")
        columns = sets[column_set]
        fits = all(len(column.by_transition) == len(members) for column in columns)
        require(fits, "'by_transition' does not match its group")
        return GroupColumns(members, columns, np.zeros(len(columns)))

    def centred_blocks(key: str, members: Sequence[tuple[int, ...]]) -> list[GroupColumns]:
        require(len(content[key]) in (0, len(members)), f"{key!r} does not match the groups")
        blocks = map(block, members, content[key])
        return [replace(b, centre=source.finite("centre", len(b.columns))) for b in blocks]

    periods = content["periods"]
    members = [tuple(period["transitions"]) for period in periods] or list(groups)
    require(members[: len(groups)] == list(groups), "'periods' does not match the groups")
    varying, constant = centred_blocks("varying", groups), centred_blocks("constant", members)
    engine_transitions = sum(map(len, groups))
    for number, period in enumerate(periods):
        constant[number] = replace(constant[number], period=(period["start"], period["stop"]))
        if number >= len(groups):
            repeats = range(engine_transitions, engine_transitions + len(members[number]))
            constant[number] = replace(constant[number], repeats=tuple(repeats))
            engine_transitions = repeats.stop

    relations = []
    for relation in content["left_out"]:
        in_sum = block(tuple(relation["transitions"]), relation["column_set"])
        weights = source.finite("left_out_weight", len(in_sum.columns))
        least, greatest = (
            source.numbers(f"left_out_{x}", len(strata)) for x in ("least", "greatest")
        )
        relations.append(Relation(in_sum, weights, least, greatest, relation["slack"]))
    return Design(
        strata,
        kinds,
        dict(zip(texts, factors, strict=True)),
        tuple(varying),
        tuple(constant),
        tuple(relations),
        tuple(content["derived"]),
    )


def _levels(levels: list | None) -> Any:
    return None if levels is None else distinct(levels, "'levels'")


def _by_name(covariates: list[dict[str, Any]]) -> dict[str, Any]:
    distinct([covariate["name"] for covariate in covariates], "'name'")
    return {covariate["name"]: _levels(covariate["levels"]) for covariate in covariates}


def _read_strata(content: dict[str, Any], source: Reader) -> Strata:
    levels, count = _by_name(content["stratified_by"]), content["strata"]
    require(count >= 1 if levels else count == 1, "'strata' does not match 'stratified_by'")
    if not levels:
        return Strata(levels, np.zeros(1, dtype=int))
    places = source.integers("stratum_level", count, len(levels))
    codes = np.asarray(np.ravel_multi_index(tuple(places.T), [len(x) for x in levels.values()]))
    require((np.diff(codes) > 0).all(), "stratum_level is not sorted")
    return Strata(levels, codes)


def _read_factor(content: dict[str, Any], kinds: dict[str, Any]) -> Factor:
    """The text is only ever parsed and walked by ``expressions``, which refuses what it lacks."""
    text, width = content["text"], content["width"]
    learnt = {str(index): numbers for index, numbers in enumerate(content["learnt"])}
    names = expressions.variables(text)
    require(names and set(names) <= set(kinds), f"{text!r} uses an unknown covariate")
    factor = Factor(text, _levels(content["levels"]), width, learnt)
    # Try it on no profiles. Without its knots it would quietly learn new ones from the profiles.
    nobody = {
        name: np.zeros(0)
        if kinds[name] is None
        else pd.Categorical([], pd.Index(kinds[name], dtype=object))
        for name in names
    }
    trial = deepcopy(learnt)
    values = evaluate(text, nobody, trial)
    require(trial == learnt, f"{text!r} lacks what it learnt from the data")
    require(
        np.shape(values) == ((0,) if width is None else (width, 0)), f"{text!r} has a wrong width"
    )
    return factor


def _read_column(content: dict[str, Any], factors: list[Factor]) -> Column:
    parts = []
    for part in content["parts"]:
        factor = factors[part["factor"]]
        size = factor.width or 1 if factor.levels is None else len(factor.levels)
        parts.append((factor.text, int(indices(part["index"], size, "'index'"))))
    return Column(
        content["name"], tuple(content["term"]), tuple(parts), tuple(content["by_transition"])
    )
