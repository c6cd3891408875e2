"""Predict progression and death after a diagnosis of MGUS, by age and sex, and save the result."""

import msxr

histories = msxr.datasets.mgus2()
print(histories, end="\n\n")

fit = msxr.cox(histories, "age + sex")
print(fit, end="\n\n")

profiles = msxr.grid(age=range(40, 91), sex=["F", "M"])
result = fit.predict(profiles, times=[12, 60, 120], from_state="mgus").msxr.interval()
result.to_netcdf("mgus2_predictions.nc")

table = result.sel(age=[50, 65, 80], time=120).to_dataframe()
cells = table.apply("{0.probability:.3f} ({0.probability_se:.3f})".format, axis=1)
print("Probability (standard error) of each state ten years after diagnosis")
print(cells.unstack("to_state")[list(fit.states)], end="\n\n")
print("Saved 51 ages by 2 sexes by 3 times to mgus2_predictions.nc")
