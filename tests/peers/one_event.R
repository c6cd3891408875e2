# Reference values for test_one_event_peers.py. Run in this folder: Rscript one_event.R
suppressMessages({library(survival); library(km.ci); library(jsonlite)})

set.seed(11)
n <- 150
arm <- rep(c("a", "b", "c"), length.out = n)
life <- ceiling(rweibull(n, 1.3, c(a = 14, b = 20, c = 26)[arm]))
limit <- ceiling(runif(n, 3, 45))
d <- data.frame(t = pmin(life, limit), status = as.integer(life <= limit), arm = arm)
d$entry <- floor(runif(n) * d$t * rbinom(n, 1, 0.4))
times <- c(2, 5.5, 10, 17, 25)
p <- c(0.2, 0.45, 0.6, 0.97)
out <- list(survival_version = as.character(packageVersion("survival")), data = as.list(d),
            times = times, p = p)

at <- function(fit) summary(fit, times = times)[
  c("surv", "std.err", "lower", "upper", "n.risk", "cumhaz", "std.chaz")]
for (type in c("plain", "log", "log-log", "logit", "arcsin")) {
  fit <- survfit(Surv(t, status) ~ 1, d, conf.type = type, conf.int = 0.9)
  out$intervals[[type]] <- c(at(fit), lapply(setNames(quantile(fit, p), c("q", "q_lower", "q_upper")), unname))
}
out$delayed <- at(survfit(Surv(entry, t, status) ~ arm, d, conf.type = "log-log"))
out$conditional <- summary(survfit(Surv(entry, t, status) ~ 1, d, start.time = 5.5),
                           times = times[3:5])[c("surv", "std.err")]
means <- summary(survfit(Surv(t, status) ~ arm, d), rmean = 22.5)$table
out$rmean <- list(mean = unname(means[, "rmean"]), se = unname(means[, "se(rmean)"]))
for (rho in 0:1) {
  test <- survdiff(Surv(t, status) ~ arm, d, rho = rho)
  out$survdiff[[rho + 1]] <- list(obs = test$obs, exp = test$exp, chisq = test$chisq, p = test$pvalue)
}
# survdiff refuses delayed entry. Without ties, the Cox score test is the log-rank test.
out$untied_score <- coxph(Surv(entry, t + (1:n) / 1000, status) ~ arm, d)$score

fit <- survfit(Surv(t, status) ~ 1, d)
for (method in c("epband", "logep", "hall-wellner", "loghall")) {
  out$bands[[method]] <- unclass(km.ci(fit, tl = 4, tu = 25, method = method))[c("time", "lower", "upper")]
}
ratio <- sapply(times, function(t) unlist(km.ci:::lrt.confints(d$t, d$status, t)))
out$likelihood_ratio <- list(lower = ratio["lower", ], upper = ratio["upper", ])
out$tables <- list(
  c1 = c(0.02, 0.10, 0.30), c2 = c(0.30, 0.50, 0.90),
  hall_90 = critical.value.hall.90[cbind(c(11, 21, 41), c(2, 6, 16))],
  hall_99 = critical.value.hall.99[cbind(c(11, 21, 41), c(2, 6, 16))],
  nair_95 = critical.value.nair.95[cbind(c(11, 21, 41), c(1, 5, 15))],
  nair_90 = critical.value.nair.90[cbind(c(11, 21, 41), c(1, 5, 15))])
writeLines(toJSON(out, digits = 12, auto_unbox = TRUE, na = "null"), "one_event.json")
