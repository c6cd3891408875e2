"""How long do patients stay free of relapse and death after the onset of chronic GVHD?

The analysis of section 4.2 of Lorenz and Datta (2015), who report z = 3.59 for the time to onset
at the longest wait, with a negative coefficient, and p = 0.53 for age.
"""

import msxr

FORMULA = "entry_time + age + group"
CENSORING = (
    "from_state + group + age + donor_age + sex + donor_sex + cmv + donor_cmv + wait + fab"
    " + hospital + mtx"
)

histories = msxr.datasets.bmt()
fits = {
    name: msxr.waiting_time(
        histories,
        from_state="chronic GVHD",
        formula=FORMULA,
        censoring=censoring,
        draws=1000,
        seed=0,
    )
    for name, censoring in [("weighted", CENSORING), ("unweighted", None)]
}
print(fits["weighted"])

print("\nTime to onset: z of the cumulative coefficient")
print(f"{'':12}{'day 200':>10}{'day 2,102':>11}{'at-risk test':>14}")
for name, fit in fits.items():
    tests = fit.tests(200), fit.tests(), fit.tests(weighting="at-risk")
    early, last, weighted = (test.loc["entry_time", "z"] for test in tests)
    print(f"{name:12}{early:10.2f}{last:11.2f}{weighted:14.2f}")
print(f"{'published':12}{'':10}{-3.59:11.2f}")
print(f"\nAge at day 2,102: p = {fits['weighted'].tests().loc['age', 'p']:.2f}, published 0.53")
