"""The product integral written out plainly, and its errors by numerical differentiation.

It reads a fit's jumps, coefficients and their covariance, and shares no code with the engine.
Products are of whole matrices, flows are SciPy's ``expm``, and each source of error is moved by a
complex step. So it checks probabilities, intensities and their errors for the same models as
data/expected.csv does, from the definitions rather than against stored numbers.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from cohorts import table
from scipy.linalg import block_diag, expm

import msxr

STEP = 1e-20  # of the complex-step derivative, which has no cancellation


def small_table(subjects=120, until=12.0, width=3.0):
    """Part of the cohort with a loop, with few distinct times, weights, and families."""
    rows = table("recovery").query("id <= @subjects and start < @until").copy()
    rows.loc[rows["stop"] > until, ["stop", "to_state"]] = until, np.nan
    rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]] / width) * width
    # A subject's history ends before its first stay that rounding has emptied.
    rows = rows[(rows["start"] == rows["stop"]).groupby(rows["id"]).cumsum() == 0]
    rows = rows[rows["from_state"] != "relapsed"].replace({"to_state": {"relapsed": "dead"}})
    return rows.assign(weight=0.5 + rows["id"] % 4 / 2, family=rows["id"] % 4)


def small_histories():
    return msxr.Histories.from_long(small_table(), states=["well", "ill", "dead"])


class Literal:
    """A fit whose errors can be moved by hand: ``shift`` has its factors, then coefficients."""

    def __init__(self, fit, shift=None):
        self.fit, increments = fit, fit._fitted.increments
        self.baselines = [list(stratum) for stratum in increments.baselines]
        self.beta, self.increments = increments.coefficients, increments
        self.change = np.zeros(len(self.beta))
        if shift is None:
            return
        for stratum in self.baselines:
            for g, baseline in enumerate(stratum):
                factors, shift = np.split(shift, [len(baseline.noise)])
                jumps = baseline.jumps.astype(complex)
                np.add.at(jumps, baseline.noise_at, baseline.noise * factors[:, None])
                stratum[g] = replace(baseline, jumps=jumps)
        self.change = shift

    def increment(self, profile, low, high):
        """By transition: the drift on (low, high), where nothing else changes, and the jump."""
        drifts, jumps = np.zeros((2, len(self.increments.group)), dtype=complex)
        for k, group in enumerate(self.increments.group):
            if group < 0:
                continue
            baseline = self.baselines[profile.stratum[0]][group]
            x = np.eye(baseline.jumps.shape[1])[self.increments.component[k]]
            x = profile.varying[k][:, 0] if k in profile.varying else x
            z = profile.constant[k][:, 0] if k in profile.constant else np.zeros(0)
            beta, change = self.beta[baseline.columns], self.change[baseline.columns]
            for i in np.flatnonzero(baseline.times == high):
                jumps[k] = x @ baseline.jumps[i]
                if self.increments.multiplicative:  # d / S0 moves with the coefficients
                    jumps[k] *= np.exp((beta + change) @ z - change @ baseline.mean[i])
            if drift := baseline.drift:
                for i in np.flatnonzero((drift.starts <= low) & (high <= drift.stops)):
                    drifts[k] = (beta + change) @ (z - x @ drift.mean[i]) * (high - low)
        return drifts, jumps

    def generator(self, amounts):
        matrix = np.zeros((self.increments.states,) * 2, dtype=complex)
        matrix[tuple(self.increments.transitions.T)] = amounts
        return matrix - np.diag(matrix.sum(axis=1))

    def run(self, path, start, time, discount=0.0):
        """Each quantity from every state. ``path`` maps times to the profiles that take over."""
        path = {since: encoded(self.fit, profile) for since, profile in path.items()}
        baselines = [baseline for stratum in self.baselines for baseline in stratum]
        edges = [e for b in baselines if b.drift for e in (b.drift.starts, b.drift.stops)]
        knots = np.concatenate([[start, time, *path], *(b.times for b in baselines), *edges])
        knots = np.unique(knots[(start <= knots) & (knots <= time)])
        one, origins = np.eye(self.increments.states), self.increments.transitions[:, 0]
        p, stay, counts, total = one, 0 * one, 0.0, 0 * one
        for low, high in pairwise(knots):
            profile = path[max(since for since in path if since <= low)]
            drifts, jumps = self.increment(profile, low, high)
            flow, jump = self.generator(drifts), self.generator(jumps)
            _, discounted = flowing(flow - discount * (high - low) * one)
            stay = stay + np.exp(-discount * (low - start)) * (high - low) * p @ discounted
            second = flowing(jump) if baselines[0].exponential else (one + jump, one)
            for amounts, (step, mean) in ((drifts, flowing(flow)), (jumps, second)):
                counts, p = counts + (p @ mean)[:, origins] * amounts, p @ step
            total = total + flow + jump
        names = "probability", "time_in_state", "expected_transitions", "cumulative_intensity"
        return dict(zip(names, (p, stay, counts, total), strict=True))


def flowing(matrix):
    """exp(A), and the mean of exp(uA) over 0 < u < 1."""
    size = len(matrix)
    if not matrix.any():
        return np.eye(size), np.eye(size)
    whole = np.zeros((2 * size, 2 * size), dtype=complex)
    whole[:size, :size], whole[:size, size:] = matrix, np.eye(size)
    return np.hsplit(expm(whole)[:size], 2)


def encoded(fit, profile):
    return _encoded(fit, *profile.items())


@cache
def _encoded(fit, *items):
    return fit._fitted.design.covariates({name: np.array([x]) for name, x in items}, 1)


def source_covariance(fit):
    increments = fit._fitted.increments
    baselines = [baseline for stratum in increments.baselines for baseline in stratum]
    factors = sum(len(baseline.noise) for baseline in baselines)
    covariance, at = block_diag(np.eye(factors), fit._fitted.statistics.covariance), 0
    for baseline in baselines:
        if baseline.cross is not None:
            covariance[at : at + len(baseline.noise), factors + baseline.columns] = baseline.cross
        at += len(baseline.noise)
    return np.triu(covariance) + np.triu(covariance, 1).T


def delta_method(fit, answers):
    """For ``answers(literal)``, a dict of arrays: each one's value and standard error."""
    covariance = source_covariance(fit)
    moved = [answers(Literal(fit, 1j * STEP * unit)) for unit in np.eye(len(covariance))]
    results = {}
    for name, value in moved[0].items():
        slopes = np.array([one[name].imag / STEP for one in moved])
        variance = np.einsum("i...,ij,j...->...", slopes, covariance, slopes)
        results[name] = value.real, np.sqrt(np.maximum(variance, 0))
    return results


def jackknife(rows, fit_to, answers, *, cluster, step=1e-5):
    """The same by refitting, with each cluster's weights moved a little each way."""

    def at(factor):
        weighted = rows.assign(weight=rows["weight"] * factor)
        return answers(fit_to(msxr.Histories.from_long(weighted, states=["well", "ill", "dead"])))

    members = [rows[cluster] == name for name in pd.unique(rows[cluster])]
    pairs = [(at(1 + step * inside), at(1 - step * inside)) for inside in members]
    return {
        name: (value, np.linalg.norm([(a[name] - b[name]) / (2 * step) for a, b in pairs], axis=0))
        for name, value in at(1.0).items()
    }
