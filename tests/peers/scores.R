# Reference values for test_scores.py, from riskRegression.
# Run in this folder: Rscript scores.R
suppressMessages({library(survival); library(prodlim); library(riskRegression); library(jsonlite)})
set.seed(7)
out <- list(version = as.character(packageVersion("riskRegression")))

# Whole-number times tie events with censorings, and both with the times that are scored.
draw <- function(n, tied) {
  x <- round(rnorm(n), 1); arm <- sample(c("a", "b"), n, replace = TRUE)
  first <- rexp(n, 0.06 * exp(0.5 * x)); second <- rexp(n, 0.04 * exp(0.6 * (arm == "b")))
  life <- pmin(first, second); limit <- rexp(n, c(a = 0.03, b = 0.08)[arm])
  whole <- if (tied) ceiling else function(t) round(t, 6)
  life <- whole(life); limit <- whole(limit)
  data.frame(t = pmin(life, limit), status = (life <= limit) * ifelse(first < second, 1, 2),
             x = x, arm = factor(arm))
}
times <- c(3, 7.5, 12)
scores <- function(model, formula, data, ...) {
  s <- Score(list(model = model), formula, data = data, times = times, contrasts = FALSE, ...)
  brier <- s$Brier$score; null <- brier$model == "Null model"
  list(brier = brier$Brier[!null], brier_se = brier$se[!null],
       null_brier = brier$Brier[null], null_brier_se = brier$se[null],
       auc = s$AUC$score$AUC, auc_se = s$AUC$score$se)
}
for (name in c("tied", "untied")) {
  training <- draw(200, name == "tied"); test <- draw(250, name == "tied")
  either <- function(d) transform(d, status = as.integer(status > 0))
  one <- coxph(Surv(t, status) ~ x + arm, either(training), ties = "breslow", x = TRUE)
  both <- CSC(Hist(t, status) ~ x + arm, training, ties = "breslow")
  # Each cause is scored under the code 1. With cause = 2, Score gives the same AUC another error.
  cause <- function(k, d) {
    risk <- round(predictRisk(both, d, times, cause = k, product.limit = TRUE), 10)
    if (k == 2) d$status <- c(0, 2, 1)[d$status + 1]
    scores(risk, Hist(t, status) ~ 1, d, cause = 1)
  }
  out[[name]] <- list(
    training = as.list(training), test = as.list(test), times = times,
    one_event = scores(one, Surv(t, status) ~ 1, either(test)),
    causes = lapply(1:2, cause, test),
    brier_by_arm = lapply(split(test, test$arm), function(d) cause(1, d)$brier))
}
write_json(out, "scores.json", digits = 12, auto_unbox = TRUE)
