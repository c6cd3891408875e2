"""Help in choosing the clock: does the time of entry into a state matter?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import arrow, check_choice
from ...design.groups import Formulas, Group, make_groups, terms_by_group
from ...design.matrices import DesignBuilder, GroupColumns
from ...design.model_data import ModelData, in_rows
from ...histories.histories import Histories
from ..common.least_squares import invert, refuse_dependent, typical_squares
from ..common.statistics import z_test
from .newton import maximise
from .partial_likelihood import PartialLikelihood


def entry_time_test(
    histories: Histories, formula: Formulas = "1", *, clock: str = "reset", ties: str = "breslow"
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
    ties
        "breslow" or "efron".

    Returns
    -------
    DataFrame
        By transition: ``events``, ``coefficient`` (γ, per unit of time), ``se``, ``z``, ``p`` and
        ``note``. Where there is no test the numbers are NaN, and ``note`` says why.
    """
    check_choice("ties", ties, ("breslow", "efron"))
    data = ModelData.of(histories, clock=clock)
    if (unknown := np.isnan(data.rows.entered)).any():
        raise ValueError(
            f"The time of entry into the state is unknown {in_rows(data.rows)(unknown)}. "
            "Name a column that gives it with entered=."
        )
    groups = make_groups(histories.transitions, None)
    terms = terms_by_group(formula, groups, histories.transitions)
    builder, events = DesignBuilder(data, groups, terms), data.events()[0]
    tests = [
        _test(data, group, *builder.block(group, own), ties=ties) if seen else _none("no events")
        for group, own, seen in zip(groups, terms, events, strict=True)
    ]
    index = pd.Index(map(arrow, histories.transitions), name="transition")
    table = pd.DataFrame(tests, index=index, columns=["coefficient", "se", "note"])
    table.insert(0, "events", events)
    table = table.assign(**z_test(table["coefficient"].to_numpy(), table["se"].to_numpy()))
    return table[["events", "coefficient", "se", "z", "p", "note"]]


def _none(reason: str) -> tuple[float, float, str]:
    return np.nan, np.nan, f"untestable: {reason}"


def _test(
    data: ModelData, group: Group, block: GroupColumns, matrix: NDArray, *, ties: str
) -> tuple[float, float, str]:
    """The coefficient of the time of entry, its standard error, and a note."""
    row, _, event = data.episodes(group.members)
    entered = data.rows.entered[row]
    matrix = np.column_stack([matrix, entered - entered.mean()])
    times = data.start[row], data.stop[row]
    likelihood = PartialLikelihood(matrix, *times, event, data.weight[row], ties=ties)
    at_zero = likelihood.slopes(np.zeros(matrix.shape[1]))
    information = at_zero.information
    floor = typical_squares(matrix, np.append(block.centre, entered.mean())) * event.sum()
    if not floor[-1] or not invert(information[None, -1:, -1:], floor[-1:])[1].all():
        return _none("those at risk entered at the same time")
    labels = [(group.name, column.name) for column in block.columns]
    refuse_dependent(information[:-1, :-1], floor[:-1], labels)
    if not invert(information[None], floor)[1].all():
        return _none("the covariates determine the time of entry")
    maximum = maximise([(likelihood, np.arange(matrix.shape[1]))], at_zero)
    if maximum.infinite[-1]:
        return _none("the coefficient runs to infinity")
    infinite = [name for (_, name), own in zip(labels, maximum.infinite, strict=False) if own]
    note = f"infinite coefficients: {', '.join(infinite)}" if infinite else ""
    return maximum.beta[-1], float(np.linalg.norm(maximum.root[-1])), note
