"""From a formula to its terms, and from terms to the columns of a design."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from keyword import iskeyword
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import Where, check_limit, listed
from . import expressions
from .covariates import Levels, conform, learn_levels
from .evaluation import evaluate
from .spelling import translate, undisguised

Term = tuple[str, ...]  # the factors that it multiplies
INTERCEPT = "Intercept"  # the label of the baseline among terms
STATE_VARIABLES = ("from_state", "to_state")


def parse_terms(formula: str) -> tuple[Term, ...]:
    """The terms of a right-hand side in order of degree, without the intercept."""
    if not isinstance(formula, str):
        raise TypeError(f"A formula is text such as 'age + sex', not {formula!r}.")
    return _parse_terms(formula)


@lru_cache(maxsize=256)
def _parse_terms(formula: str) -> tuple[Term, ...]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(translate(formula))
    except (FormulaicError, SyntaxError, RecursionError, MemoryError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        raise ValueError(
            f"The formula {formula!r} cannot be read: {reason.rstrip('.')}. Write it like "
            "'age + sex + log(dose)', with backticks around a name such as `blood group`."
        ) from None
    except ValueError as error:
        raise ValueError(f"The formula {formula!r} cannot be used: {error}.") from None
    assert isinstance(parsed, SimpleFormula)  # translate() has refused ~ and |
    terms = [tuple(map(_factor_text, term.factors)) for term in parsed]
    if terms and ("1",) not in terms:
        raise ValueError(f"The baseline is the intercept of {formula!r}. Leave out '0' or '- 1'.")
    terms = [term for term in terms if term != ("1",)]
    for term in terms:
        _check_term(term, formula)
    return tuple(terms)


def _check_term(term: Term, formula: str) -> None:
    for text in term:
        names = expressions.variables(text)
        if not names:
            raise ValueError(f"{text!r} in {formula!r} has no covariate. Put arithmetic in I().")
        if not on_states(text) and set(names) & set(STATE_VARIABLES):
            raise ValueError(
                f"The formula term {text!r} mixes a state with a covariate. Write it as an "
                "interaction, such as age:I(from_state == 'ill')."
            )
        if expressions.is_offset(text) and len(term) > 1:
            raise ValueError(
                f"{text!r} in {formula!r} is part of an interaction. Put the product inside "
                "offset()."
            )


def term_name(term: Term) -> str:
    """A term as tables show it."""
    return ":".join(term).replace("`", "")


def _factor_text(factor: Any) -> str:
    if factor.eval_method.value != "lookup":
        return undisguised(factor.expr)
    plain = all(word.isidentifier() and not iskeyword(word) for word in factor.expr.split("."))
    return factor.expr if plain and factor.expr.isascii() else f"`{factor.expr}`"


def on_states(text: str) -> bool:
    """Whether a factor depends on the transition and on nothing else."""
    return set(expressions.variables(text)) <= set(STATE_VARIABLES)


def covariate_factors(terms: Iterable[Term]) -> list[str]:
    """The factors of some terms that read covariates, each once."""
    return list(dict.fromkeys(text for term in terms for text in term if not on_states(text)))


def vanishes(term: Term, transition: tuple[str, str], states: Sequence[str]) -> bool:
    """Whether a condition on the states makes a term zero for a transition."""
    for text in filter(on_states, term):
        value = evaluate(text, _state_columns([transition], states), {})
        is_level = isinstance(value, pd.Categorical) or expressions.categorical_options(text)
        if not is_level and not value.any():
            return True
    return False


def _state_columns(
    transitions: Sequence[tuple[str, str]], states: Sequence[str]
) -> dict[str, pd.Categorical]:
    return {
        name: pd.Categorical([transition[side] for transition in transitions], categories=states)
        for side, name in enumerate(STATE_VARIABLES)
    }


@dataclass(frozen=True)
class Factor:
    """One factor of a formula, with what it learnt from the data."""

    text: str
    levels: Levels | None = None
    width: int | None = None  # of a basis; None for a single number
    learnt: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def learn(cls, text: str, columns: Mapping[str, Any]) -> "Factor":
        learnt: dict[str, list[float]] = {}
        values = evaluate(text, columns, learnt)
        options = expressions.categorical_options(text)
        if options is None and not isinstance(values, pd.Categorical):
            return cls(text, None, len(values) if values.ndim == 2 else None, learnt)
        seen = learn_levels(text, pd.Series(values), categorical=True) or ()
        seen = tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in seen)
        reference, order = options or (None, None)
        # A group of transitions may have only some of the states that the formula names.
        states = on_states(text) and isinstance(values, pd.Categorical)
        known = tuple(values.categories) if states else seen
        levels = seen if order is None else tuple(_level(v, known, text) for v in order)
        if len(set(levels)) < len(levels) or set(seen) - set(levels):
            raise ValueError(f"The levels in {text!r} must name each of {listed(seen)} once.")
        first = None if reference is None else _level(reference, known, text)
        levels = tuple(sorted((v for v in levels if v in seen), key=lambda v: v != first))
        return cls(text, levels, None, learnt)

    def values(self, columns: Mapping[str, Any], where: Where) -> NDArray:
        """Level codes (n,), or numbers (columns, n)."""
        values = evaluate(self.text, columns, self.learnt)
        if self.levels is not None:
            if isinstance(values, pd.Categorical) and tuple(values.categories) == self.levels:
                return values.codes
            return conform(self.text, values, self.levels, where).codes
        values = np.atleast_2d(values)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(
                f"The formula term {self.text!r} is not finite {where(~finite.all(axis=0))}. "
                "Change the term or those values."
            )
        return values

    def column(self, values: NDArray, index: int) -> NDArray:
        return values[index] if self.levels is None else values == index

    def label(self, index: int) -> str:
        text = self.text.replace("`", "")
        if self.levels is not None:
            return f"{text}[{self.levels[index]}]"
        return text if self.width is None else f"{text}[{index + 1}]"


def _level(given: Any, levels: Levels, text: str) -> Any:
    """R's levels are always text, so "2" finds 2, and 2 finds "2"."""
    matches = [v for v in levels if v == given] or [v for v in levels if str(v) == str(given)]
    if not matches:
        raise ValueError(f"The level {given!r} in {text!r} is not among {listed(levels)}.")
    return matches[0]


Parts = tuple[tuple[str, int], ...]  # (factor, its column or level), multiplied together


@dataclass(frozen=True)
class Column:
    """A column of a design: a product of covariates, times a number for each transition."""

    name: str
    term: Term
    parts: Parts
    by_transition: tuple[float, ...]

    @property
    def is_offset(self) -> bool:
        """Whether its coefficient is fixed at one."""
        return expressions.is_offset(self.term[0])


def expand(
    terms: Sequence[Term],
    factors: Mapping[str, Factor],
    transitions: Sequence[tuple[str, str]],
    states: Sequence[str],
) -> tuple[Column, ...]:
    """The columns of some terms, for transitions that share a baseline, by R's rules.

    Columns of ``from_state`` that these transitions cannot tell from earlier ones vanish.
    """
    state_texts = [text for term in terms for text in term if on_states(text)]
    ends = _state_columns(transitions, states) if state_texts else {}
    of_states = {text: Factor.learn(text, ends) for text in state_texts}
    values = {text: f.values(ends, lambda _: "for a state") for text, f in of_states.items()}
    every_factor = {**factors, **of_states}
    columns: list[Column] = []
    # For each product of covariates, the weights by transition that earlier columns give it.
    spanned: dict[frozenset, list[NDArray]] = {frozenset(): [np.ones(len(transitions))]}
    for number, term in enumerate(terms):
        for choice in _choices(term, terms[:number], every_factor, len(columns)):
            parts = tuple(part for part in choice if part[0] not in of_states)
            weights = np.ones(len(transitions))
            for text, index in choice:
                if text in of_states:
                    weights = weights * of_states[text].column(values[text], index)
            if not expressions.is_offset(term[0]):
                earlier = spanned.setdefault(frozenset(parts), [])
                if parts != choice and np.linalg.matrix_rank([*earlier, weights]) == len(earlier):
                    continue
                earlier.append(weights)
            name = ":".join(every_factor[text].label(index) for text, index in choice)
            columns.append(Column(name, term, parts, tuple(weights.tolist())))
    return tuple(columns)


def _choices(
    term: Term, earlier: Sequence[Term], factors: Mapping[str, Factor], so_far: int
) -> list[Parts]:
    """A factor loses its reference level where the rest of its term is in the model already."""
    ranges = []
    for text in term:
        levels, rest = factors[text].levels, set(term) - {text}
        if levels is None:
            ranges.append(range(factors[text].width or 1))
            continue
        if len(levels) == 1 and not on_states(text):
            raise ValueError(
                f"The covariate {text!r} is {levels[0]!r} in every row, so it is "
                "constant. Leave it out of the formula."
            )
        has_reference = not rest or any(rest <= set(other) for other in earlier)
        ranges.append(range(1 if has_reference else 0, len(levels)))
    size = so_far + prod(map(len, ranges))
    check_limit("Columns of a design", size, _limits.DESIGN_COLUMNS, "Merge levels or drop terms.")
    choices = [tuple(zip(term, indices, strict=True)) for indices in product(*ranges)]
    # The indicators of every cell of some factors add up to the baseline, so the first goes.
    every_cell = all(factors[t].levels and r.start == 0 for t, r in zip(term, ranges, strict=True))
    return choices[1:] if every_cell else choices
