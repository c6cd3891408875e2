# Reference values for test_model_peers.py. Run in this folder: Rscript models.R
suppressMessages({library(survival); library(splines); library(etm); library(timereg); library(jsonlite)})
out <- list(versions = sapply(c("survival", "etm", "timereg"), function(p) as.character(packageVersion(p)),
                              simplify = FALSE))
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50)

# The cohorts, as one row per stay. mgus2 and jasa are laid out here as msxr.datasets documents.
stay <- function(d, start, stop, from, to) cbind(d, start = start, stop = stop, from_state = from, to_state = to)
mgus <- with(mgus2, {
  ill <- pstat == 1
  first <- ifelse(ill, ptime - 0.5 * (ptime == futime), futime)
  d <- data.frame(id, age, sex, dxyr, era = cut(dxyr, c(0, 1979, 1987, Inf), c("a", "b", "c")))
  end <- ifelse(death == 1, "death", "")
  rbind(stay(d, 0, first, "mgus", ifelse(ill, "pcm", end)), stay(d, first, futime, "pcm", end)[ill, ])
})
heart <- with(cbind(jasa, id = 1:103)[jasa$transplant == 0 | !is.na(jasa$mscore), ], {
  given <- transplant == 1
  last <- pmax(futime, 0.5)
  first <- ifelse(given, pmax(wait.time, 0.5) - 0.5 * (wait.time == futime), last)
  d <- data.frame(id, age, surgery, mismatch_score = mscore)
  end <- ifelse(fustat == 0, "", ifelse(reject %in% 1, "rejection", "other death"))
  rbind(stay(d, 0, first, "waiting", ifelse(given, "transplanted", end)),
        stay(d, first, last, "transplanted", end)[given, ])
})
simulated <- function(name) transform(read.csv(sprintf("../data/%s.csv", name)),
                                      weight = 0.5 + id %% 4 / 2, centre = id %% 40)
progressive <- simulated("progressive")
recovery <- simulated("recovery")

# The rows at risk for some transitions, stacked, by transition, subject and time.
at_risk <- function(d, ...) do.call(rbind, lapply(list(...), function(pair) {
  rows <- d[d$from_state == pair[1], ]
  transform(rows[order(rows$id, rows$start), ], event = to_state == pair[2],
            transition = paste(pair, collapse = " "), to = pair[2])
}))

# ---- etm: Greenwood estimates and covariances ----
greenwood <- function(d, states, start, times) {
  allowed <- table(factor(d$from_state, states), factor(d$to_state, states)) > 0
  rows <- with(d, data.frame(id, entry = start, exit = stop, from = from_state,
                             to = ifelse(to_state == "", "cens", to_state)))
  fit <- etm(rows, states, allowed, "cens", s = start)
  at <- findInterval(times, fit$time)
  # etm fills in only the covariances within a to-state: (time, from-state, from-state, to-state).
  n <- length(states)
  within <- sapply(1:n, function(to) fit$cov[(to - 1) * n + 1:n, (to - 1) * n + 1:n, at], simplify = "array")
  list(states = states, start = start, times = times, probability = aperm(fit$est[, , at], c(3, 1, 2)),
       covariance = aperm(within, c(3, 1, 2, 4)))
}
three <- c("mgus", "pcm", "death")
four <- c("well", "ill", "relapsed", "dead")
out$etm <- list(
  mgus2 = greenwood(mgus, three, 0, c(12, 120, 240)),
  mgus2_later = greenwood(mgus, three, 60, c(61, 120, 240)),
  mgus2_F = greenwood(mgus[mgus$sex == "F", ], three, 24, c(60, 180)),
  mgus2_M = greenwood(mgus[mgus$sex == "M", ], three, 24, c(60, 180)),
  heart = greenwood(heart, c("waiting", "transplanted", "other death", "rejection"), 0, c(50, 500)),
  recovery = greenwood(recovery, four, 3, c(10, 20)))

# ---- coxph: coefficients, tests, cox.zph and residuals ----
response <- function(right) as.formula(paste("Surv(start, stop, event) ~", right))
cox <- function(d, right, ties, ...) {
  do.call(coxph, list(response(right), d, ties = ties, control = tight, x = TRUE, model = TRUE, ...))
}
described <- function(fit) {
  zph <- sapply(c("km", "rank", "identity", "log"), function(g) unname(cox.zph(fit, g)$table[, 1]),
                simplify = FALSE)
  list(names = I(names(coef(fit))), coefficient = I(unname(coef(fit))), se = I(unname(sqrt(diag(fit$var)))),
       tests = unname(c(fit$wald.test, fit$score, 2 * diff(fit$loglik))), zph = zph)
}
death <- at_risk(mgus, c("mgus", "death"))
ill <- at_risk(mgus, c("pcm", "death"))
both <- at_risk(mgus, c("mgus", "death"), c("pcm", "death"))
every <- at_risk(mgus, c("mgus", "pcm"), c("mgus", "death"), c("pcm", "death"))
for (k in 1:3) every[[paste0("male", k)]] <- (every$sex == "M") * (every$transition == unique(every$transition)[k])
relapse <- at_risk(recovery, c("well", "ill"))
for (ties in c("breslow", "efron")) {
  fits <- list(
    plain = cox(death, "age + sex", ties),
    delayed = cox(ill, "age + sex", ties),
    factors = cox(death, "era * sex + age", ties),
    nested = cox(death, "sex + sex:age", ties),
    bs = cox(death, "bs(age, df = 5) + sex", ties),
    ns = cox(death, "ns(age, df = 3) + sex", ties),
    poly = cox(death, "poly(age, 3) + log(dxyr)", ties),
    strata = cox(death, "age + strata(sex, era)", ties),
    shared = cox(both, "age + sex + from_state", ties),
    shared_full = cox(both, "(age + sex) * from_state", ties),
    heart = cox(at_risk(heart, c("transplanted", "rejection")), "age + surgery + mismatch_score", ties),
    loop = cox(relapse, "x + w", ties),
    counts = cox(relapse, "x + w", ties, weights = relapse$weight, robust = FALSE))
  found <- lapply(fits, described)

  # Each heading of a model with a common coefficient, tested with the others estimated again.
  columns <- c("male1", "male2", "male3", "age")
  common <- function(kept, ...) cox(every, paste(c(kept, "strata(transition)"), collapse = " + "), ties, ...)
  full <- common(columns)
  found$common <- described(full)
  found$common$headings <- t(sapply(1:4, function(k) {
    null <- common(columns[-k])
    c(coef(full)[[k]]^2 / full$var[k, k], common(columns, init = append(coef(null), 0, k - 1))$score,
      2 * (full$loglik[2] - null$loglik[2]))
  }))

  robust <- cox(relapse, "x + w", ties, weights = relapse$weight, cluster = relapse$centre)
  found$robust <- list(coefficient = unname(coef(robust)), se = unname(sqrt(diag(robust$var))),
                       tests = unname(c(robust$wald.test, robust$rscore)))

  # Tied events come in no stated order, so Schoenfeld residuals are summed by time.
  by_time <- function(values, fit) unname(rowsum(values, sort(fit$y[fit$y[, 3] == 1, 2])))
  found$residuals <- lapply(fits[c("delayed", "heart")], function(fit) list(
    martingale = unname(residuals(fit)), schoenfeld = by_time(residuals(fit, "schoenfeld"), fit),
    scaled = by_time(cox.zph(fit, terms = FALSE)$y, fit)))
  found$residuals$counts <- list(martingale = unname(residuals(fits$counts))[1:60])
  found$residuals$strata <- list(martingale = unname(residuals(fits$strata))[1:60])

  # The score tests of a shared baseline, with the added columns written out on split rows.
  times <- sort(both$stop[both$event])
  split <- survSplit(Surv(start, stop, event) ~ ., both, cut = unique(times))
  split <- transform(split, pcm = as.numeric(from_state == "pcm"), male = as.numeric(sex == "M"),
                     share = findInterval(stop, times, left.open = TRUE) / length(times))
  added <- function(terms) {
    start <- c(coef(fits$shared), numeric(length(terms)))
    cox(split, paste(c("age + male + pcm", terms), collapse = " + "), ties, init = start)$score
  }
  found$shared_baseline <- c(added("pcm:share"), added(c("pcm:age", "pcm:male")),
                             added(c("pcm:share", "pcm:age", "pcm:male")))
  out$coxph[[ties]] <- found
}

# ---- survfit: multi-state Cox probabilities from the first state ----
# With stype = 1 it clips a negative diagonal of I + dA, so these profiles have none.
multistate <- function(d, states, right, profiles, times) {
  d$event <- factor(d$to_state, c("", states), c("censored", states))
  d$istate <- factor(d$from_state, states)
  fit <- do.call(coxph, list(response(right), d, id = d$id, istate = d$istate, ties = "breslow",
                             control = tight, model = TRUE))
  list(states = states, times = times, probability = lapply(1:2, function(stype) {
    curves <- survfit(fit, profiles, stype = stype, p0 = as.numeric(fit$states == states[1]))
    sizes <- if (is.null(curves$strata)) length(curves$time) else curves$strata
    at <- unlist(lapply(split(seq_along(curves$time), rep(seq_along(sizes), sizes)),
                        function(own) own[findInterval(times, curves$time[own])]))
    curves$pstate[at, , match(states, curves$states), drop = FALSE]
  }))
}
out$survfit <- list(
  mgus2 = multistate(mgus, three, "age + sex", data.frame(age = c(60, 75), sex = c("F", "M")), c(12, 60, 180)),
  strata = multistate(mgus, three, "age + strata(sex)", data.frame(age = c(60, 75)), c(12, 60, 180)),
  recovery = multistate(recovery, four, "x + w", data.frame(x = 0:1, w = c(0, 0.3)),
                        c(5, 10, 20)))

# ---- additive models. timereg breaks ties at random, so each subject is shifted in time. ----
untied <- transform(progressive, start = start + (start > 0) * id / 1000, stop = stop + id / 1000)
# It has its own ways with an empty or singular risk set, so only (3, 25] is observed.
untied <- transform(untied[untied$stop > 3 & untied$start < 25, ], start = pmax(start, 3),
                    stop = pmin(stop, 25), to_state = ifelse(stop > 25, "", to_state))
times <- c(5, 10, 15)
for (pair in list(c("well", "ill"), c("ill", "dead"))) {
  # timereg sees the risk set change only at stop times, so rows are split at every entry.
  d <- at_risk(untied, pair)
  d <- survSplit(Surv(start, stop, event) ~ x + w, d, cut = unique(d$start))
  additive <- function(right) {
    fit <- aalen(response(right), d, robust = 0, n.sim = 0, start.time = 3, max.time = 25)
    at <- findInterval(times, fit$cum[, 1])
    list(times = fit$cum[at, 1], cumulative = unname(fit$cum[at, -1, drop = FALSE]),
         cumulative_se = unname(sqrt(fit$var.cum[at, -1, drop = FALSE])),
         coefficient = I(as.numeric(fit$gamma)), covariance = unname(fit$var.gamma))
  }
  out$timereg[[paste(pair, collapse = " -> ")]] <- list(
    aalen = additive("x + w"), lin_ying = additive("const(x) + const(w)"),
    mckeague_sasieni = additive("x + const(w)"))
}
out$aareg <- lapply(c(6, 20), function(least) {
  fit <- aareg(Surv(start, stop, event) ~ age + sex, death, nmin = least)
  list(min_at_risk = least, statistic = unname(fit$test.statistic[-1]),
       se = unname(sqrt(diag(fit$test.var))[-1]), chi_square = drop(summary(fit)$chisq))
})
writeLines(toJSON(out, digits = I(11), auto_unbox = TRUE, na = "null", null = "null"), "models.json")
