"""A model of panel data in a model file: a parametric model, and perhaps its visits."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...estimators.fitted_model import FittedModel
from ...estimators.panel.model import visits_for
from ...histories.panel.panel import Panel, notes_of, scheme_of, visits_of
from ...histories.panel.reading import declare_scheme
from ...histories.panel.validation import validate_visits
from ...histories.panel.visits import VisitRows
from . import smooth, subjects
from .contents import Reader, Writer, require

_VISITS = subjects.LAYOUT | {"exact": [str], "censored": [{"label": str, "states": [str]}]}
LAYOUT = smooth.LAYOUT | {"visits": (None, _VISITS)}


def write(fitted: FittedModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    content = smooth.write(fitted, out, histories=False)
    panel = visits_for(fitted, "histories=True") if histories else None
    return content | {"visits": None if panel is None else _write_panel(panel, out)}


def _write_panel(panel: Panel, out: Writer) -> dict[str, Any]:
    visits, scheme = visits_of(panel), scheme_of(panel)
    out.put(visit_subject=visits.subject, visit_time=visits.time, visit_label=visits.label)
    content = subjects.write_columns(
        visits.ids, visits.source, visits.covariates, notes_of(panel), out
    )
    censored = [{"label": label, "states": named} for label, named in scheme.censored.items()]
    return content | {"exact": scheme.exact, "censored": censored}


def read(content: dict[str, Any], source: Reader) -> FittedModel:
    families = {curve["family"] for curve in content["curves"] if curve}
    is_markov = content["step"] is None and content["histories"] is None
    require(is_markov and families == {"piecewise"}, "the model is of another kind")
    fitted = smooth.read(content, source)
    if content["visits"] is None:
        return fitted
    return replace(fitted, panel=_read_panel(content["visits"], source, fitted))


def _read_panel(content: dict[str, Any], source: Reader, fitted: FittedModel) -> Panel:
    censored = {each["label"]: each["states"] for each in content["censored"]}
    scheme = declare_scheme(fitted.states, fitted.transitions, content["exact"], censored)
    require(scheme.transitions == fitted.transitions, "'transitions' is out of order")
    size = content["rows"]
    subject = source.integers("visit_subject", size, below=content["subjects"])
    time = source.finite("visit_time", size)
    label = source.integers("visit_label", size, below=len(scheme.labels))
    step = np.diff(subject)
    require(size and ((step > 0) | ((step == 0) & (np.diff(time) >= 0))).all(), "rows are unsorted")
    ids, row_labels, covariates = subjects.read_columns(content, source)
    visits = VisitRows(ids, subject, time, label, row_labels, covariates)
    starts = scheme.members[label[visits.is_first]]
    require(starts.sum() == len(starts) == len(ids), "a subject has no first state")
    require(set(fitted.design.variables) <= set(covariates), "a covariate is missing")
    validate_visits(visits, scheme)
    return Panel(visits, scheme, fitted.attributes["time_unit"], content["notes"])
