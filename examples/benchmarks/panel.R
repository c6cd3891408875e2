# Called by panel.py: Rscript panel.R FILE FORMULA. Prints msm's CPU seconds, -2 log L and optim's code.
suppressMessages(library(msm))
arguments <- commandArgs(trailingOnly = TRUE)
visits <- read.csv(arguments[1])
# The starting values of msm's manual. At its default options this fit overflows, so the
# likelihood is rescaled with fnscale, as the manual advises.
heart <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
taken <- system.time(
  fit <- suppressWarnings(msm(state ~ years, subject = PTNUM, data = visits, qmatrix = heart, deathexact = 4,
                              covariates = as.formula(paste("~", arguments[2])), control = list(fnscale = 4000)))
)
cat(taken[["user.self"]] + taken[["sys.self"]], format(fit$minus2loglik, digits = 12), fit$opt$convergence)
