# Reference values for test_weighted_curves.py. Run in this folder: Rscript weighted_curves.R
suppressMessages({library(survival); library(jsonlite)})
set.seed(16)
out <- list(survival_version = as.character(packageVersion("survival")))
at <- function(fit, times) summary(fit, times = times)[c("surv", "std.err", "cumhaz", "std.chaz")]
robust_score <- function(fit) unname(fit$rscore)

# One row for each subject, with ties, delayed entry and two kinds of weight.
n <- 90
arm <- rep(c("a", "b", "c"), length.out = n)
life <- ceiling(rweibull(n, 1.3, c(a = 10, b = 14, c = 20)[arm]))
limit <- ceiling(runif(n, 3, 35))
d <- data.frame(t = pmin(life, limit), status = as.integer(life <= limit), arm = arm,
                w = round(runif(n, 0.2, 3), 2), n = sample(1:4, n, replace = TRUE))
d$entry <- floor(runif(n) * d$t * rbinom(n, 1, 0.3))
times <- c(3, 6.5, 10, 14)
out$single <- list(
  data = as.list(d), times = times,
  robust = at(survfit(Surv(entry, t, status) ~ arm, d, weights = w, id = seq_along(t), robust = TRUE), times),
  counts = at(survfit(Surv(entry, t, status) ~ arm, d, weights = n, robust = FALSE), times),
  later = at(survfit(Surv(t, status) ~ 1, d, weights = w, start.time = 4.5), times[-1]),
  score = robust_score(coxph(Surv(entry, t, status) ~ arm, d, weights = w, id = seq_along(t),
                             robust = TRUE, ties = "breslow")))

# Recurrent events, to which some subjects are more prone, with a gap in some subjects' follow-up.
visits <- do.call(rbind, lapply(1:50, function(i) {
  end <- sample(10:30, 1)
  events <- unique(ceiling(cumsum(rexp(40, rgamma(1, 1, 8) + 0.01))))
  events <- events[events <= end]
  stops <- unique(c(events, end))
  rows <- data.frame(id = i, entry = c(0, head(stops, -1)), t = stops,
                     status = as.integer(stops %in% events), arm = c("a", "b")[i %% 2 + 1],
                     w = round(runif(1, 0.5, 2), 2))
  if (i %% 7 == 0 && nrow(rows) > 2) rows[-2, ] else rows
}))
times <- c(2, 9.5, 15, 22)
out$recurrent <- list(
  data = as.list(visits), times = times,
  plain = at(survfit(Surv(entry, t, status) ~ arm, visits, id = id), times),
  weighted = at(survfit(Surv(entry, t, status) ~ arm, visits, id = id, weights = w), times),
  score = robust_score(coxph(Surv(entry, t, status) ~ arm, visits, cluster = id, ties = "breslow")))

# Events and censorings at time 0.
z <- data.frame(t = c(0, 0, 0, 0, 1, 2, 2, 3, 4, 5, 6, 7), status = c(1, 1, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0),
                arm = c("a", "a", "b", "b", "a", "b", "a", "b", "a", "a", "b", "b"))
times <- c(0, 1, 4)
table <- summary(survfit(Surv(t, status) ~ 1, z), rmean = 6)$table
out$zero <- list(data = as.list(z), times = times, curves = at(survfit(Surv(t, status) ~ arm, z), times),
                 mean = unname(table[c("rmean", "se(rmean)")]),
                 log_rank = survdiff(Surv(t, status) ~ arm, z)$chisq)
writeLines(toJSON(out, digits = 12, auto_unbox = TRUE, na = "null"), "weighted_curves.json")
