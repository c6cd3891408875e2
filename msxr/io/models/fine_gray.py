"""A Fine-Gray fit in a model file: a Cox model of two states, and who had a competing event."""

from dataclasses import replace
from typing import Any, get_args

from ...estimators.fine_gray.censoring import FineGrayMethod
from ...estimators.fine_gray.estimator import with_jackknife
from ...estimators.fine_gray.model import FineGrayModel
from ...estimators.fitted_model import FittedModel, fields_of
from ...histories.histories import rows_of
from ...histories.rows import NO_TRANSITION
from . import multi_state
from .contents import Reader, Writer, require

LAYOUT = {**multi_state.LAYOUT, "censoring_by": [str], "method": str, "absorbing": bool}


def write(fitted: FineGrayModel, out: Writer, *, histories: bool) -> dict[str, Any]:
    if not histories:
        raise ValueError(
            "Each prediction of a Fine-Gray fit works out its errors from the subjects' rows. Save "
            "with histories=True. To keep the rows out, save the predictions instead."
        )
    content = multi_state.write(replace(fitted, jackknife=None), out, histories=True)
    out.put(row_competing=fitted.competing)
    return content | {
        "censoring_by": fitted.censoring_by,
        "method": fitted.method,
        "absorbing": fitted.absorbing,
    }


def read(content: dict[str, Any], source: Reader) -> FineGrayModel:
    plain = replace(multi_state.read(content | {"kind": "cox"}, source), kind="fine_gray")
    is_one_cause = len(plain.states) == 2 and plain.transitions == (plain.states,)
    require(is_one_cause and plain.step is None, "a Fine-Gray model has one forward transition")
    require(content["method"] in get_args(FineGrayMethod), "'method' is not known")
    require(plain.statistics.options.ties == "breslow", "'ties' is not Breslow's rule")
    rows = rows_of(plain.data_for("A Fine-Gray model").histories)
    competing = source.integers("row_competing", len(rows.stop), below=2).astype(bool)
    require((rows.destination[competing] == NO_TRANSITION).all(), "a row has two events")
    fitted = FineGrayModel(
        **fields_of(plain, FittedModel),
        competing=competing,
        censoring_by=tuple(content["censoring_by"]),
        method=content["method"],
        absorbing=content["absorbing"],
    )
    return with_jackknife(fitted)
