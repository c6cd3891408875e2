# Reference values for tests/estimators/test_regression_peers.py. Run in this folder: Rscript regression.R
suppressMessages({library(survival); library(splines); library(timereg); library(jsonlite)})
set.seed(1)
out <- list(versions = sapply(c("survival", "timereg"), function(p) as.character(packageVersion(p)),
                              simplify = FALSE))
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)

# One row for each subject, with tied times, two causes, events at time 0 and missing values.
n <- 150
single <- data.frame(id = 1:n, x = rbinom(n, 1, 0.5), w = round(rnorm(n), 2), g = sample(letters[1:3], n, TRUE),
                     age = sample(24:96, n, TRUE), grade = sample(1:4, n, TRUE, c(0.2, 0.55, 0.15, 0.1)),
                     dose = round(pmax(rnorm(n, 0.2), 0), 2), weight = sample(1:4, n, TRUE) / 2)
single$age[1:2] <- c(24, 96)
single$time <- floor(10 * rexp(n, exp(0.5 * single$x + 0.4 * single$w)))
single$status <- sample(0:2, n, TRUE, c(0.25, 0.45, 0.3))
single$marker <- replace(round(single$w + rnorm(n), 2), sample(n, 25), NA)
out$single <- single

# Recurrent events with a frailty, at times that are never tied.
recurrent <- do.call(rbind, lapply(1:50, function(id) {
  x <- id %% 2; w <- round(rnorm(1), 2); end <- runif(1, 2, 5)
  times <- cumsum(rexp(30, 0.5 * exp(0.4 * x) * rgamma(1, 2, 2)))
  stop <- round(c(times[times < end], end), 6)
  data.frame(id, x, w, weight = 1 + id %% 3 / 2, centre = id %% 17, start = c(0, head(stop, -1)), stop,
             event = c(rep(1, length(stop) - 1), 0), visits = seq_along(stop) - 1)
}))
out$recurrent <- recurrent

described <- function(fit) {
  c <- concordance(fit)
  list(coefficient = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit))))), log_likelihood = fit$loglik[2],
       aic = AIC(fit), concordance = c(c$concordance, sqrt(c$var)))
}
cox <- function(formula, data, ...) {
  do.call(coxph, list(as.formula(formula), data, ties = "efron", control = tight, model = TRUE, x = TRUE, ...))
}
one <- function(right, ...) cox(paste("Surv(time, status == 1) ~", right), single, ...)
periods <- survSplit(Surv(time + 1, status == 1) ~ ., single, cut = c(3, 9), episode = "period",
                     start = "from", end = "to", event = "event")
stacked <- rbind(transform(single, cause = 1), transform(single, cause = 2))
fits <- list(
  plain = one("x + w + g"),
  small = one("x"),
  missing = one("x + marker"),
  offset = one("x + offset(0.5 * w)"),
  strata = one("w + strata(g)"),
  weights = one("x + w", weights = single$weight, robust = TRUE),
  nested = one("w %in% g"),
  nested_product = one("x * w %in% g"),
  nested_sum = one("w %in% (g + x)"),
  lowest = one("cut(age, c(24, 70, 96), include.lowest = TRUE)"),
  tied_knots = one("ns(grade, df = 3)"),
  tied_b_splines = one("bs(grade, df = 5)"),
  knot_on_boundary = one("ns(dose, df = 3)"),
  varying = cox("Surv(from, to, event) ~ x + w:strata(period)", periods),
  to_state = cox("Surv(time, status == cause) ~ x * factor(cause)", stacked),
  andersen_gill = cox("Surv(start, stop, event) ~ x + w", recurrent, cluster = recurrent$id),
  gap_times = cox("Surv(stop - start, event) ~ x + w", recurrent, cluster = recurrent$id),
  by_episode = cox("Surv(start, stop, event) ~ x + w + strata(visits)", recurrent, cluster = recurrent$id),
  path_terms = cox("Surv(stop - start, event) ~ x + entry + visits", transform(recurrent, entry = start), cluster = recurrent$id))
out$cox <- lapply(fits, described)
out$cox$varying$concordance[2] <- sqrt(concordance(fits$varying, cluster = periods$id)$var)
out$cox$to_state$concordance[2] <- sqrt(concordance(fits$to_state, cluster = stacked$id)$var)
out$anova <- anova(fits$small, fits$plain)$Chisq[2]
g <- 3:4
out$wald_of_factor <- drop(coef(fits$plain)[g] %*% solve(vcov(fits$plain)[g, g], coef(fits$plain)[g]))
curve <- summary(survfit(fits$offset, data.frame(x = 1, w = 0.6), ctype = 1), times = c(0, 4, 12))
out$offset_curve <- list(cumulative = curve$cumhaz, se = curve$std.err / curve$surv)

# timereg's robust errors, by subject and by cluster.
additive <- function(right, ...) {
  fit <- do.call(aalen, list(as.formula(paste("Surv(start, stop, event) ~", right)), recurrent,
                             id = recurrent$id, n.sim = 0, robust = 1, ...))
  at <- findInterval(c(1, 2), fit$cum[, 1])
  list(times = fit$cum[at, 1], cumulative = unname(fit$cum[at, -1, drop = FALSE]),
       se = unname(sqrt(fit$robvar.cum[at, -1, drop = FALSE])),
       coefficient = I(as.numeric(fit$gamma)), coefficient_se = I(if (length(fit$gamma)) sqrt(diag(fit$robvar.gamma)) else NA))
}
out$timereg <- list(
  aalen = additive("x + w"),
  aalen_clusters = additive("x + w", clusters = recurrent$centre),
  aalen_weights = additive("x + w", weights = recurrent$weight),
  lin_ying = additive("const(x) + const(w)"))
writeLines(toJSON(out, digits = I(11), auto_unbox = TRUE, na = "null", dataframe = "columns"), "regression.json")
