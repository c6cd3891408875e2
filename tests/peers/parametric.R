# Reference values for estimators/parametric/test_peers.py. Run in this folder: Rscript parametric.R
suppressMessages({library(survival); library(flexsurv); library(jsonlite)})

# flexsurv on a cohort with delayed entry. Its search is made tighter than it is by default.
d <- read.csv("../data/progressive.csv")
pairs <- unique(d[d$to_state != "", c("from_state", "to_state")])
headings <- paste(pairs$from_state, "->", pairs$to_state)
states <- unique(c(pairs$from_state, pairs$to_state))
graph <- matrix(NA, length(states), length(states), dimnames = list(states, states))
graph[as.matrix(pairs)] <- seq_len(nrow(pairs))
tight <- list(reltol = 1e-15, maxit = 5000)
names_in_r <- c(exponential = "exp", weibull = "weibull", "weibull-ph" = "weibullPH",
                gompertz = "gompertz", "log-normal" = "lnorm", "log-logistic" = "llogis",
                "generalized-gamma" = "gengamma", spline = NA)

at_risk <- function(k) {
  rows <- d[d$from_state == pairs$from_state[k], ]
  transform(rows, event = to_state == pairs$to_state[k])
}
fit_one <- function(k, name) {
  model <- Surv(start, stop, event) ~ x + w
  rows <- at_risk(k)
  # flexsurv's own starting values for these two fail on this cohort.
  if (name == "spline") {
    flexsurvspline(model, data = rows, k = 2, inits = c(-4, 1, 0, 0, 0, 0), control = tight)
  } else if (name == "weibull-ph") {
    flexsurvreg(model, data = rows, dist = "weibullPH", inits = c(1, 0.03), control = tight)
  } else {
    flexsurvreg(model, data = rows, dist = names_in_r[[name]], control = tight)
  }
}
describe <- function(fit, profile) {
  hazard <- summary(fit, profile, type = "hazard", t = c(3, 60), ci = FALSE, tidy = TRUE)
  list(log_likelihood = fit$loglik, aic = AIC(fit), bic = BIC(fit), hazard = hazard$est,
       coefficient = as.list(fit$res.t[, "est"]), se = as.list(fit$res.t[, "se"]),
       estimate = as.list(fit$res[, "est"]))
}
profile <- data.frame(x = 1, w = 0.3)
by_flexsurv <- sapply(names(names_in_r), simplify = FALSE, function(name) {
  fits <- lapply(seq_len(nrow(pairs)), fit_one, name)
  model <- do.call(fmsm, c(fits, list(trans = graph)))
  # The hazard may be infinite at 0, where flexsurv's solver puts sing.inf in its place.
  p <- pmatrix.fs(model, t = c(10, 60), newdata = profile, sing.inf = 10, rtol = 1e-9, atol = 1e-9,
                  hini = 1e-12)
  list(transitions = setNames(lapply(fits, describe, profile), headings),
       probability = lapply(unname(p), function(m) matrix(m, nrow(m))))
})

# A piecewise-constant hazard is a Poisson regression on rows split at the breaks.
piecewise <- setNames(lapply(seq_len(nrow(pairs)), function(k) {
  rows <- survSplit(Surv(start, stop, event) ~ x + w, at_risk(k), cut = c(16, 24), episode = "piece")
  fit <- glm(event ~ 0 + factor(piece) + x + w + offset(log(stop - start)), poisson, rows,
             control = list(epsilon = 1e-12))
  list(log_likelihood = c(logLik(fit)) - sum(rows$event * log(rows$stop - rows$start)),
       coefficient = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
}), headings)

# survreg on time to death in mgus2: plain, and with weights and clusters.
m <- transform(survival::mgus2, weight = 1 + id %% 4 / 2, family = id %/% 3)
names_in_survreg <- c(weibull = "weibull", "log-normal" = "lognormal", "log-logistic" = "loglogistic")
by_survreg <- lapply(names_in_survreg, function(name) {
  exact <- survreg.control(rel.tolerance = 1e-13)
  model <- Surv(futime, death) ~ age + sex
  plain <- survreg(model, m, dist = name, control = exact)
  weighted <- survreg(model, m, weight, dist = name, control = exact)
  # survreg's own robust variance leaves the weights out of these influences.
  influence <- rowsum(m$weight * residuals(weighted, "dfbeta"), m$family)
  describe <- function(fit, variance) list(
    log_likelihood = fit$loglik[2], coefficient = unname(c(coef(fit), log(fit$scale))),
    se = unname(sqrt(diag(variance)))
  )
  list(plain = describe(plain, vcov(plain)), robust = describe(weighted, crossprod(influence)))
})

versions <- sapply(c("survival", "flexsurv"), function(p) format(packageVersion(p)), simplify = FALSE)
write_json(list(versions = versions, states = states, flexsurv = by_flexsurv, piecewise = piecewise,
                survreg = by_survreg),
           "parametric.json", auto_unbox = TRUE, digits = I(10))
