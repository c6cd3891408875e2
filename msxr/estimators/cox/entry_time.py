"""Help in choosing the clock: does the time of entry into a state matter?"""

from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import arrow, check_choice
from ..._types import Clock
from ...design.columns import GroupColumns
from ...design.groups import Formulas, Group, make_groups, terms_by_group
from ...design.matrices import DesignBuilder
from ...design.model_data import Missing, ModelData, in_rows
from ...histories.histories import Histories
from ..common.rank import find_dependences, warn_of_left_out
from ..common.statistics import z_test
from .newton import maximise
from .partial_likelihood import PartialLikelihood, Ties
from .pieces import offset_columns


class _EntryEffect(NamedTuple):
    coefficient: float = np.nan
    se: float = np.nan
    note: str = ""


def entry_time_test(
    histories: Histories,
    formula: Formulas = "1",
    *,
    clock: Clock = "reset",
    ties: Ties = "breslow",
    missing: Missing = "raise",
) -> pd.DataFrame:
    """Test whether each intensity depends on the time of entry into its state.

    The time of entry is added to a Cox model, α0(t) exp(β'z + γ entry), and γ = 0 is tested by
    Wald's statistic (Spitoni, Verduijn and Putter, 2012). A small p speaks against ``clock``.

    Parameters
    ----------
    histories
        The event histories.
    formula
        Covariates to adjust for, as in ``cox``: one right-hand side, or one for each transition.
    clock
        The clock on trial: "reset" for a semi-Markov model, "forward" for a Markov model.
    ties, missing
        As for ``cox``.

    Returns
    -------
    DataFrame
        By transition: ``events``, ``coefficient`` (γ, per unit of time), ``se``, ``z``, ``p`` and
        ``note``. Where there is no test the numbers are NaN, and ``note`` says why. With
        ``missing="drop"``, ``dropped`` counts the rows that were left out.

    Examples
    --------
    >>> table = msxr.entry_time_test(msxr.datasets.mgus2(), "age")
    >>> table["note"].to_dict()
    {'mgus -> pcm': 'untestable: those at risk entered at the same time',
     'mgus -> death': 'untestable: those at risk entered at the same time',
     'pcm -> death': ''}
    """
    check_choice("ties", ties, get_args(Ties))
    data = ModelData.of(histories, clock=clock, missing=missing)
    if (unknown := np.isnan(data.rows.entered)).any():
        raise ValueError(
            f"The time of entry into the state is unknown {in_rows(data.rows)(unknown)}. "
            "Name a column that gives it with entered=."
        )
    groups = make_groups(histories.transitions, None)
    terms = terms_by_group(formula, groups, histories.transitions)
    data = data.for_terms(groups, terms)
    builder, events = DesignBuilder(data, groups, terms, offsets=True), data.events()[0]
    effects, left_out = [], []
    for group, group_terms, seen in zip(groups, terms, events, strict=True):
        if not seen:
            effects.append(_untestable("no events"))
            continue
        block, matrix = builder.block(group, group_terms)
        effect, reasons = _entry_effect(data, group, block, matrix, ties=ties)
        effects.append(effect)
        left_out += reasons
    warn_of_left_out(left_out, "Such a column is left out of that transition's test.")

    index = pd.Index(map(arrow, histories.transitions), name="transition")
    table = pd.DataFrame(effects, index=index).assign(events=events)
    table = table.assign(**z_test(table["coefficient"].to_numpy(), table["se"].to_numpy()))
    table = table[["events", "coefficient", "se", "z", "p", "note"]]
    return table.assign(dropped=data.dropped()[:, 0]) if missing == "drop" else table


def _untestable(reason: str) -> _EntryEffect:
    return _EntryEffect(note=f"untestable: {reason}")


def _entry_effect(
    data: ModelData, group: Group, block: GroupColumns, matrix: NDArray, *, ties: str
) -> tuple[_EntryEffect, list[str]]:
    """The effect of the time of entry, and why any other columns were left out."""
    row, _, event = data.episodes(group.members)
    fixed = offset_columns(block)
    likelihood = PartialLikelihood(
        np.column_stack([matrix[:, ~fixed], data.rows.entered[row]]),
        data.start[row],
        data.stop[row],
        event,
        data.weight[row],
        ties=ties,
        offset=matrix[:, fixed].sum(axis=1) if fixed.any() else None,
        centre=np.append(block.centre[~fixed], 0.0),
    )
    names = [column.name for column in block.only(~fixed).columns]
    information = likelihood.slopes(np.zeros(len(names) + 1)).information
    kept, dependences = find_dependences(information, likelihood.floor)
    if not kept[-1]:
        same_time = dependences[-1].is_constant
        reason = "the covariates determine the time of entry"
        return _untestable("those at risk entered at the same time" if same_time else reason), []

    likelihood, size = likelihood.only(kept), int(kept.sum())
    maximum = maximise([(likelihood, np.arange(size))], likelihood.slopes(np.zeros(size)))
    reasons = [
        dependence.describe((group.name, names[dependence.column])) for dependence in dependences
    ]
    if maximum.infinite[-1]:
        return _untestable("the coefficient runs to infinity"), reasons
    notes = {
        "left out": [names[dependence.column] for dependence in dependences],
        "infinite coefficients": [names[c] for c in np.flatnonzero(kept)[maximum.infinite]],
    }
    note = "; ".join(f"{kind}: {', '.join(columns)}" for kind, columns in notes.items() if columns)
    return _EntryEffect(maximum.beta[-1], float(np.linalg.norm(maximum.root[-1])), note), reasons
