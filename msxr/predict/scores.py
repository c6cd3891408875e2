"""Scores and calibration of a model's predictions, as labelled Datasets."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed, warn
from .._progress import track
from .._times import align, as_shown, numbers
from ..estimators.fitted_model import FittedModel
from ..estimators.scoring import measures
from ..estimators.scoring.weights import Horizon
from ..histories.histories import Histories
from ..results.disk_chunks import set_encoding
from ..results.schema import describe
from .asked_times import check_from_start
from .question import Question
from .scored_predictions import predict_subjects
from .scored_subjects import ScoreOptions, choose_subjects
from .state_axes import coordinate, reported_axis

_SCORES = ("brier", "null_brier", "scaled_brier", "auc")


class Validation:
    """Predictions beside outcomes. With several models, ``fold`` gives each subject's model."""

    def __init__(
        self,
        models: Sequence[FittedModel],
        histories: Histories,
        options: ScoreOptions,
        *,
        fold: NDArray | None = None,
    ) -> None:
        self._model, self._options = models[0], options
        self._time_labels = numbers("times", options.times)
        self._subjects = subjects = choose_subjects(models, histories, options)
        times = align(self._time_labels, np.array([subjects.start]))
        check_from_start(times, subjects.start)
        self._times = align(times, np.unique(subjects.cohort.stop))

        to_state = options.to_state
        if to_state is None and self._model.kind == "fine_gray":
            to_state = list(self._model.states[1:])
        self._axis = reported_axis(self._model, "probability", to_state)
        self._members = [
            [self._model.states[state] for state in np.flatnonzero(weights)]
            for weights in self._axis.weights
        ]
        self._counts_as_case = [np.isin(histories.states, names) for names in self._members]

        model_of = np.zeros(len(subjects.row), dtype=int)
        if fold is not None:
            model_of = fold[subjects.rows.subject[subjects.row]]
        used = np.unique(model_of)
        self._folds = [np.flatnonzero(model_of == number) for number in used]
        self._predicted = predict_subjects(
            [models[number] for number in used],
            self._folds,
            subjects,
            Question(quantity="probability", times=self._time_labels, to_state=to_state),
            states=len(self._members),
            tolerance=options.tolerance,
        )

    # An improper prediction can be huge. It has been warned of, and its scores are marked.
    @np.errstate(over="ignore", invalid="ignore")
    def scores(self) -> xr.Dataset:
        values, errors = np.full((2, len(_SCORES), len(self._times), len(self._members)), np.nan)
        for cell, horizon, predicted, is_case in self._cells():
            brier = measures.brier(predicted, is_case, horizon.weight)
            null = measures.null_brier(is_case, horizon.weight, self._folds)
            auc = measures.auc(predicted, is_case, horizon.weight, self._folds)
            scores = brier, null, measures.scaled_brier(brier, null), auc
            values[:, *cell], errors[:, *cell] = self._with_errors(scores, horizon)
        variables: dict[str, NDArray] = {}
        for name, value, error in zip(_SCORES, values, errors, strict=True):
            variables |= {name: value, f"{name}_se": error}
        return self._labelled(variables)

    @np.errstate(over="ignore", invalid="ignore")
    def calibration(self, bins: int) -> xr.Dataset:
        shape = len(self._times), len(self._members), bins
        observed, errors, expected = np.full((3, *shape), np.nan)
        sizes = np.zeros(shape, dtype=np.int64)
        sampling_weight = self._subjects.censoring.sampling_weight
        for cell, horizon, predicted, is_case in self._cells():
            if np.isnan(predicted).any():
                continue
            group = measures.risk_groups(predicted, bins)
            filled = (*cell, slice(group.max() + 1))
            shares = [
                measures.weighted_mean(is_case, horizon.weight * (group == number))
                for number in range(group.max() + 1)
            ]
            observed[filled], errors[filled] = self._with_errors(shares, horizon)
            totals = np.bincount(group, sampling_weight)
            expected[filled] = np.bincount(group, sampling_weight * predicted) / totals
            sizes[filled] = np.bincount(group)
        variables = {
            "observed_probability": observed,
            "observed_probability_se": errors,
            "predicted_probability": expected,
            "subjects": sizes,
        }
        return self._labelled(variables, risk_group=np.arange(1, bins + 1))

    def _cells(self) -> Iterator[tuple[tuple[int, int], Horizon, NDArray, NDArray]]:
        """For each time and state that can be scored: the weights, predictions and outcomes."""
        censoring = self._subjects.censoring
        emptied = {}
        with track("Scoring", total=len(self._times)) as advance:
            for t, time in enumerate(self._times):
                if (since := censoring.emptied_before(time)) is not None:
                    emptied[self._time_labels[t]] = since
                else:
                    horizon, state = censoring.at(time), self._subjects.cohort.state_at(time)
                    for k, counts in enumerate(self._counts_as_case):
                        yield (t, k), horizon, self._predicted.probability[t, k], counts[state]
                advance(1)
        if emptied:
            whose, remedy = "", "Choose times no later than that."
            if self._options.censoring_by:
                whose = " in one of the groups of censoring_by="
                remedy = "Choose times no later than that, or fewer groups."
            warn(
                f"Nobody is left under observation{whose} after {min(emptied.values()):g}, so the "
                f"results at the times {listed(emptied)} are NaN. {remedy}"
            )

    def _with_errors(
        self, statistics: Sequence[measures.Measure], horizon: Horizon
    ) -> tuple[list[float], NDArray]:
        slopes = np.column_stack([statistic.slopes for statistic in statistics])
        errors = self._subjects.censoring.standard_errors(horizon, slopes)
        return [statistic.value for statistic in statistics], errors

    def _labelled(self, variables: Mapping[str, NDArray], **further_dims: NDArray) -> xr.Dataset:
        subjects, dims = self._subjects, ("time", "to_state", *further_dims)
        state_labels = np.atleast_1d(self._axis.coords["to_state"][1])
        result = xr.Dataset(
            {name: (dims, values) for name, values in variables.items()}
            | {name: (dims[:2], marked) for name, marked in self._predicted.marks.items()},
            {
                "time": self._time_labels,
                "start": coordinate(None, as_shown(np.array([subjects.start]))),
                "from_state": " or ".join(subjects.from_states),
                "to_state": state_labels,
                **further_dims,
            },
        )
        if not np.ndim(self._options.times):
            result = result.squeeze("time")
        if self._axis.dim is None:
            result = result.squeeze("to_state")

        attributes: dict[str, str | float] = {
            "model": self._model.attributes["model"],
            "time_unit": self._model.attributes["time_unit"],
            "errors": "influence function, allowing for the censoring weights; the fit is fixed",
            "states": json.dumps(self._model.states, ensure_ascii=False),
            **subjects.attributes,
        }
        if isinstance(self._options.to_state, Mapping):
            sums = dict(zip(state_labels.tolist(), self._members, strict=True))
            attributes["groups"] = json.dumps(sums, ensure_ascii=False)
        if self._predicted.tolerance:
            attributes["tolerance"] = float(self._predicted.tolerance)
        return set_encoding(describe(result, **attributes))
