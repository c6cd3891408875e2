# Reference values for test_fine_gray.py, from cmprsk, survival and mets.
# Run in this folder: Rscript fine_gray.R
suppressMessages({
  library(survival); library(cmprsk); library(mets); library(jsonlite)
})
set.seed(1999)
packages <- c("cmprsk", "survival", "mets")
out <- list(versions = sapply(packages, function(name) as.character(packageVersion(name)),
                              simplify = FALSE))

# Three causes, and censoring that depends on the site.
n <- 240
d <- data.frame(x = rbinom(n, 1, 0.5), w = round(rnorm(n), 2), site = sample(c("a", "b", "c"), n, TRUE))
life <- rexp(n, 0.15 * exp(0.4 * d$x))
limit <- runif(n, 0, c(a = 25, b = 8, c = 15)[d$site])
cause <- ifelse(runif(n) < plogis(0.5 * d$x - 0.6 * d$w), 1, sample(2:3, n, TRUE))
d$t <- round(pmin(life, limit), 5)
d$status <- cause * (life <= limit)
d$tied <- ceiling(d$t)
d$entry <- ifelse(runif(n) < 0.4, 0, round(runif(n) * d$t, 5))
d$tied_entry <- floor(d$entry)
d$id <- 1:n
out$data <- as.list(d)
profiles <- data.frame(x = c(0, 1), w = c(-0.5, 1))
times <- c(1, 4, 9)
z <- as.matrix(d[c("x", "w")])

from_crr <- function(time, ...) {
  fit <- crr(time, d$status, z, gtol = 1e-12, maxiter = 50, ...)
  curves <- predict(fit, as.matrix(profiles))
  list(coef = unname(fit$coef), var = fit$var, residual = fit$res,
       incidence = t(curves[findInterval(times, curves[, 1]), -1]))
}
out$crr <- list(t = from_crr(d$t), tied = from_crr(d$tied))
out$crr_by_site <- list(t = from_crr(d$t, cengroup = d$site),
                        tied = from_crr(d$tied, cengroup = d$site))
periods <- crr(d$tied, d$status, d$x, cbind(d$w, d$w), function(t) cbind(t <= 3, t > 3),
               gtol = 1e-12, maxiter = 50)
out$crr_periods <- list(coef = unname(periods$coef), var = periods$var)

from_rows <- function(fit) {
  curves <- summary(survfit(fit, profiles, se.fit = FALSE), times = times)
  list(coef = unname(coef(fit)), incidence = t(1 - curves$surv))
}
from_finegray <- function(entry, time, strata = FALSE) {
  d$from <- entry; d$to <- time
  rows <- finegray(if (strata) Surv(from, to, factor(status)) ~ x + w + id + strata(site)
                   else Surv(from, to, factor(status)) ~ x + w, d, id = id, etype = "1")
  if (!strata)
    return(from_rows(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + w, rows, weights = fgwt,
                           ties = "breslow", model = TRUE)))
  rows$site <- d$site[rows$id]
  list(coef = unname(coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ x + w + strata(site), rows,
                                weights = fgwt, ties = "breslow"))))
}
out$finegray <- list(tied = from_finegray(0, d$tied), late = from_finegray(d$entry, d$t),
                     late_tied = from_finegray(d$tied_entry, d$tied),
                     strata = from_finegray(0, d$tied, strata = TRUE))

# Of these packages only mets gives the error of a predicted incidence.
fit <- cifreg(Event(t, status) ~ x + w, d, cause = 1, propodds = NULL, cox.prep = TRUE)
out$mets_se <- sapply(times, function(time)
  FGprediid(IIDbaseline.cifreg(fit, time = time), profiles, conf.type = "plain")[, 2])

# Without covariates the incidence is nearly Aalen and Johansen's, even with late entry.
marginal <- summary(survfit(Surv(entry, t, factor(status)) ~ 1, d, id = id), times = times)
out$aalen_johansen <- list(incidence = marginal$pstate[, 2], se = marginal$std.err[, 2])

write_json(out, "fine_gray.json", digits = 12, auto_unbox = TRUE)
