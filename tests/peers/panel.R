# Reference values for the tests of panel data. Run in this folder: Rscript panel.R
# It also writes ../data/cav.csv and ../data/psor.csv, whose terms are in ../data/panels.md.
suppressMessages({library(msm); library(jsonlite)})
write.csv(transform(cav, age = round(age, 2))[c("PTNUM", "years", "state", "age", "dage", "sex", "cumrej")],
          "../data/cav.csv", row.names = FALSE, quote = FALSE)
write.csv(psor, "../data/psor.csv", row.names = FALSE, quote = FALSE)
cav <- read.csv("../data/cav.csv")
psor <- read.csv("../data/psor.csv")

# optim's default tolerance stops short of the maximum, so it is tightened.
tight <- list(fnscale = 4000, reltol = 1e-12, maxit = 1000)
heart <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
fit_cav <- function(data, qmatrix = heart, ...) {
  msm(state ~ years, subject = PTNUM, data = data, qmatrix = qmatrix, center = FALSE, control = tight, ...)
}
plain <- function(x) unname(unclass(x)[, , drop = FALSE])
# The log intensities at covariates of zero come first, and then each covariate's coefficients.
described <- function(fit) list(deviance = fit$minus2loglik, estimates = unname(fit$opt$par),
                                se = unname(sqrt(diag(solve(fit$opt$hessian / 2)))))
out <- list(version = as.character(packageVersion("msm")))

dated <- fit_cav(cav, deathexact = 4)
prevalence <- prevalence.msm(dated, times = seq(0, 18, 2))
out$dated <- c(described(dated), list(
  pairs = plain(statetable.msm(state, PTNUM, data = cav)),
  probability = plain(pmatrix.msm(dated, t = 10)),
  sojourn = sojourn.msm(dated),
  time_in_state = unname(totlos.msm(dated, tot = 10)),
  observed = plain(prevalence$Observed), expected = plain(prevalence$Expected)))
out$undated <- described(fit_cav(cav))

# cumrej changes from visit to visit.
by_transition <- fit_cav(cav, deathexact = 4, covariates = list("1-2" = ~ dage + cumrej, "1-4" = ~ dage))
profile <- list(dage = 40, cumrej = 2)
out$by_transition <- c(described(by_transition), list(
  probability = plain(pmatrix.msm(by_transition, t = 5, covariates = profile)),
  sojourn = sojourn.msm(by_transition, covariates = profile)))

# Every seventh visit, unless it is a first one or a death, says only that the patient was alive.
# Some others say only that there was disease. The rate of 2 -> 4 is then 0, so it is left out.
row <- seq_len(nrow(cav))
later <- duplicated(cav$PTNUM)
vague <- transform(cav, state = ifelse(later & state < 4 & row %% 7 == 0, 99,
                                       ifelse(later & state %in% 2:3 & row %% 5 == 0, 98, state)))
fewer <- rbind(c(0, 0.12, 0, 0.045), c(0.2, 0, 0.38, 0), c(0, 0.1, 0, 0.3), c(0, 0, 0, 0))
out$censored <- described(fit_cav(vague, fewer, deathexact = 4, censor = c(99, 98), censor.states = list(1:3, 2:3)))

joints <- rbind(c(0, 0.1, 0, 0), c(0, 0, 0.1, 0), c(0, 0, 0, 0.1), c(0, 0, 0, 0))
fit_psor <- function(...) msm(state ~ months, subject = ptnum, data = psor, qmatrix = joints,
                              center = FALSE, control = tight, ...)
out$common <- described(fit_psor(covariates = ~ ollwsdrt + hieffusn, constraint = list(hieffusn = c(1, 1, 1))))
# The coefficients of the later periods are log ratios to the first.
# msm takes everyone to be short of an absorbing state at a break, which holds only if its entry is dated.
pieces <- fit_psor(pci = c(5, 10), deathexact = 4)
out$piecewise <- c(described(pieces), list(probability = plain(pmatrix.msm(pieces, t = 10, t1 = 2))))

write_json(out, "panel.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
