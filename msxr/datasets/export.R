# Writes the CSV files beside this script, from the R packages survival (3.5-3) and KMsurv (0.1-5).
# No value is changed here; __init__.py builds the histories. Run in this folder: Rscript export.R
library(survival)
data(bmt, package = "KMsurv")

save_csv <- function(table, name) write.csv(table, name, row.names = FALSE, quote = FALSE, na = "")

save_csv(mgus2, "mgus2.csv")
save_csv(cbind(id = seq_len(nrow(jasa)), jasa), "jasa.csv")
save_csv(cbind(id = seq_len(nrow(bmt)), bmt), "bmt.csv")
