# Reference values for test_gray.py and test_markov_test.py, from cmprsk, mstate and survival.
# Run in this folder: Rscript group_tests.R
suppressMessages({library(survival); library(cmprsk); library(mstate); library(jsonlite)})
set.seed(19)
out <- list(versions = lapply(c(cmprsk = "cmprsk", mstate = "mstate"),
                              function(name) as.character(packageVersion(name))))

# Three causes in three groups, with many ties, some of them at time 0.
n <- 120
arm <- rep(c("a", "b", "c"), length.out = n)
life <- floor(rexp(n, c(a = 0.2, b = 0.12, c = 0.08)[arm]))
limit <- floor(runif(n, 0, c(a = 30, b = 12, c = 30)[arm]))
cause <- ifelse(runif(n) < c(a = 0.6, b = 0.4, c = 0.3)[arm], 1, sample(2:3, n, replace = TRUE))
d <- data.frame(t = pmin(life, limit), status = cause * (life <= limit), arm = arm,
                site = sample(c("x", "y"), n, replace = TRUE))
tests <- function(...) as.list(as.data.frame(cuminc(...)$Tests))
out$gray <- list(
  data = as.list(d),
  rho = lapply(c("0" = 0, "1" = 1, "-0.5" = -0.5), function(r) tests(d$t, d$status, d$arm, rho = r)),
  two = tests(d$t, d$status, d$site),
  stratified = tests(d$t, d$status, d$arm, d$site))

# Illness with recovery. A frailty makes the process non-Markov.
graph <- transMat(list(c(2, 3), c(1, 3), c()), names = c("well", "ill", "dead"))
stays <- do.call(rbind, lapply(1:70, function(i) {
  state <- sample(1:2, 1); now <- 0; end <- sample(15:40, 1); frailty <- rgamma(1, 2, 2)
  x <- round(rnorm(1), 1); rows <- NULL
  while (state != 3 && now < end) {
    rates <- c(if (state == 1) 0.1 * frailty * exp(0.4 * x) else 0.12, 0.02)
    stop <- now + ceiling(rexp(1, sum(rates)))
    to <- if (stop > end) 0 else c(3 - state, 3)[sample(2, 1, prob = rates)]
    rows <- rbind(rows, data.frame(id = i, Tstart = now, Tstop = min(stop, end), from = state, end = to, x = x))
    now <- stop; if (to) state <- to
  }
  rows
}))
long <- rbind(transform(stays, to = 3 - from), transform(stays, to = 3))
long <- transform(long, status = as.integer(to == end), trans = graph[cbind(from, to)])
long <- long[order(long$id, long$Tstart, long$trans),
             c("id", "from", "to", "trans", "Tstart", "Tstop", "status", "x")]
attr(long, "trans") <- graph
class(long) <- c("msdata", "data.frame")
grid <- c(2, 5, 8.5, 12, 20)
markov <- lapply(1:4, function(k) {
  test <- MarkovTest(long, id = "id", transition = k, grid = grid, B = 2000)
  list(z = test$zbar, chi_square = test$obs_chisq_trace, statistic = test$orig_ch_stat,
       p = test$p_ch_stat_wb, state_statistic = c(test$orig_stat), state_p = c(test$p_stat_wb))
})

# With a covariate, each landmark's statistic is the score test of a time-dependent Cox term.
well <- transform(stays[stays$from == 1, ], status = as.integer(end == 2))
base <- coxph(Surv(Tstart, Tstop, status) ~ x, well, ties = "breslow")
adjusted <- sapply(grid, function(s) {
  ill <- with(stays, id[from == 2 & Tstart < s & s <= Tstop])
  rows <- survSplit(Surv(Tstart, Tstop, status) ~ id + x, well, cut = s)
  rows$was_ill <- as.integer(rows$id %in% ill & rows$Tstart >= s)
  coxph(Surv(Tstart, Tstop, status) ~ x + was_ill, rows, ties = "breslow",
        init = c(coef(base), 0), iter.max = 0)$score
})
out$markov <- list(data = as.list(stays), times = grid, transitions = markov, adjusted = adjusted)
writeLines(toJSON(out, digits = 12, auto_unbox = TRUE, na = "null"), "group_tests.json")
