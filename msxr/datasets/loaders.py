"""The bundled tables, read as their sources describe them."""

from importlib.resources import files

import pandas as pd

from ..histories.histories import Histories


def _read(name: str) -> pd.DataFrame:
    with files("msxr.datasets").joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def _factor(codes: pd.Series, levels: dict[int, str]) -> pd.Categorical:
    return pd.Categorical(codes.map(levels), categories=list(levels.values()))


def mgus2() -> Histories:
    """1,384 Mayo Clinic patients with monoclonal gammopathy, in months from diagnosis.

    An illness-death model with the states "mgus", "pcm" (plasma cell malignancy) and "death".
    Nine patients progressed in the month of their death; their progression is put half a month
    earlier.

    Returns
    -------
    Histories
        With the covariates ``age`` (years), ``sex`` ("F", "M"), ``dxyr`` (year of diagnosis),
        ``hgb`` (haemoglobin), ``creat`` (creatinine) and ``mspike`` (size of the serum spike).
        The last three are missing for 13, 30 and 11 patients.

    References
    ----------
    Data courtesy of Robert Kyle, from ``mgus2`` in R's survival. Kyle, Therneau, Rajkumar, Offord,
    Larson, Plevak and Melton (2002), New England Journal of Medicine 346, 564-569.

    Examples
    --------
    >>> msxr.datasets.mgus2().states
    ('mgus', 'pcm', 'death')
    """
    return Histories.from_wide(
        _read("mgus2.csv"),
        transitions={"mgus": ["pcm", "death"], "pcm": ["death"]},
        events={"pcm": ("ptime", "pstat"), "death": ("futime", "death")},
        ties="separate",
        gap=0.5,
        time_unit="months",
    )


def heart() -> Histories:
    """99 patients of the Stanford heart transplant programme, in days from acceptance.

    The states are "waiting", "transplanted", "other death" and "rejection" (death from it). Four
    of the 103 patients were transplanted without tissue typing and are left out. Two transplants
    and one death on the day of acceptance are put at day 0.5, and one transplant on the day of
    death half a day earlier.

    Returns
    -------
    Histories
        With the covariates ``age`` (years, at acceptance) and ``surgery`` (1 for earlier bypass
        surgery), and these, which are missing until the transplant: ``transplant_age`` (years),
        ``calendar_time`` (days from 1 October 1967), ``waiting_time`` (days), ``mismatches``
        (1 to 4 alleles), ``hla_a2`` (1 for a mismatch) and ``mismatch_score``.

    References
    ----------
    From ``jasa`` in R's survival. Crowley and Hu (1977), Journal of the American Statistical
    Association 72, 27-36.

    Examples
    --------
    >>> msxr.datasets.heart().states
    ('waiting', 'transplanted', 'other death', 'rejection')
    """
    jasa = _read("jasa.csv").query("transplant == 0 or mscore >= 0")
    later = {
        "transplant_age": jasa["age"] + jasa["wait.time"] / 365.25,
        "calendar_time": (pd.to_datetime(jasa["tx.date"]) - pd.Timestamp("1967-10-01")).dt.days,
        "waiting_time": jasa["wait.time"],
        "mismatches": jasa["mismatch"],
        "hla_a2": jasa["hla.a2"],
        "mismatch_score": jasa["mscore"],
    }
    table = jasa[["id", "wait.time", "transplant", "futime", "age", "surgery"]].assign(
        rejected=jasa["reject"] == 1, other=(jasa["fustat"] == 1) & (jasa["reject"] != 1), **later
    )
    histories = Histories.from_wide(
        table,
        transitions={
            "waiting": ["transplanted", "other death"],
            "transplanted": ["other death", "rejection"],
        },
        events={
            "transplanted": ("wait.time", "transplant"),
            "other death": ("futime", "other"),
            "rejection": ("futime", "rejected"),
        },
        ties="separate",
        gap=0.5,
        time_unit="days",
    )
    # While a patient waits, these lie in the future: a model must not see them.
    rows = histories.to_long()
    known = rows[list(later)].where(rows["from_state"] != "waiting")
    return histories.assign(**{name: known[name].to_numpy() for name in later})


def bmt() -> Histories:
    """137 leukaemia patients, in days from their bone marrow transplant.

    The seven states are "transplant", "acute GVHD" and "platelet recovery" (each as the first
    event), "recovery after acute GVHD", "acute GVHD after recovery", "chronic GVHD" and "relapse
    or death". GVHD is graft-versus-host disease. One platelet recovery on day 0 is put at day 0.5.
    Two onsets of chronic GVHD that are recorded after relapse or death are left out.

    Returns
    -------
    Histories
        With the covariates ``group`` ("ALL", "AML low risk", "AML high risk"), ``age`` and
        ``donor_age`` (years), ``sex`` and ``donor_sex`` ("F", "M"), ``cmv`` and ``donor_cmv``
        (1 if positive for cytomegalovirus), ``wait`` (days to transplant), ``fab`` (1 for AML of
        FAB grade 4 or 5), ``hospital`` (four levels) and ``mtx`` (1 for methotrexate prophylaxis).

    References
    ----------
    From ``bmt`` in R's KMsurv. Klein and Moeschberger (1997), Survival Analysis: Techniques for
    Censored and Truncated Data, Springer, section 1.3. The states are those of Lorenz and Datta
    (2015).

    Examples
    --------
    >>> msxr.datasets.bmt().transitions[0]
    ('transplant', 'acute GVHD')
    """
    raw = _read("bmt.csv")
    acute, recovered = raw["da"] == 1, raw["dp"] == 1
    acute_first = acute & (~recovered | (raw["ta"] < raw["tp"]))
    recovery_first = recovered & ~acute_first
    events = {
        "acute GVHD": ("ta", acute_first),
        "platelet recovery": ("tp", recovery_first),
        "recovery after acute GVHD": ("tp", recovered & acute_first),
        "acute GVHD after recovery": ("ta", acute & recovery_first),
        "chronic GVHD": ("tc", raw["dc"] == 1),
        "relapse or death": ("t2", raw["d3"] == 1),
    }
    table = _bmt_covariates(raw)
    for state, (time, happened) in events.items():
        table[f"{state} time"], table[state] = raw[time].where(happened, raw["t2"]), happened
    late = ["chronic GVHD", "relapse or death"]
    return Histories.from_wide(
        table,
        transitions={
            "transplant": ["acute GVHD", "platelet recovery", *late],
            "acute GVHD": ["recovery after acute GVHD", *late],
            "platelet recovery": ["acute GVHD after recovery", *late],
            "recovery after acute GVHD": late,
            "acute GVHD after recovery": late,
            "chronic GVHD": ["relapse or death"],
        },
        events={state: (f"{state} time", state) for state in events},
        ties="separate",
        gap=0.5,
        unreachable="ignore",
        time_unit="days",
    )


def _bmt_covariates(raw: pd.DataFrame) -> pd.DataFrame:
    hospitals = {1: "Ohio State", 2: "Alfred", 3: "St. Vincent", 4: "Hahnemann"}
    return pd.DataFrame(
        {
            "id": raw["id"],
            "group": _factor(raw["group"], {1: "ALL", 2: "AML low risk", 3: "AML high risk"}),
            "age": raw["z1"],
            "donor_age": raw["z2"],
            "sex": raw["z3"].map({0: "F", 1: "M"}),
            "donor_sex": raw["z4"].map({0: "F", 1: "M"}),
            "cmv": raw["z5"],
            "donor_cmv": raw["z6"],
            "wait": raw["z7"],
            "fab": raw["z8"],
            "hospital": _factor(raw["z9"], hospitals),
            "mtx": raw["z10"],
        }
    )
