# Reference values for test_questions_peers.py. Run in this folder: Rscript questions.R
suppressMessages({library(survival); library(mstate); library(jsonlite)})

states <- c("well", "ill", "relapsed", "dead")
times <- c(5, 12.5, 30)
read <- function(name) {
  d <- read.csv(sprintf("../data/%s.csv", name))
  d$event <- factor(ifelse(d$to_state == "", "censored", d$to_state), c("censored", states))
  d$istate <- factor(d$from_state, states)
  d$weight <- 0.5 + (d$id %% 4) / 2
  d$family <- d$id %/% 3
  d
}
d <- read("recovery")
out <- list(survival_version = as.character(packageVersion("survival")),
            mstate_version = as.character(packageVersion("mstate")), times = times)
at <- function(fit, times) {
  s <- summary(fit, times = times)
  keep <- match(states, fit$states)
  list(probability = s$pstate[, keep], se = s$std.err[, keep])
}

model <- Surv(start, stop, event) ~ 1
out$robust <- at(survfit(model, d, id = id, istate = istate), times)
out$weighted <- at(survfit(model, d, id = id, istate = istate, weights = weight), times)
# survfit 3.5.3 ignores cluster= when there is an id=, so its influence is summed here instead.
influence <- function(fit) fit$influence.pstate[, 1 + findInterval(times, fit$time), ]
people <- d[!duplicated(d$id), ]
fit <- survfit(model, d, id = id, istate = istate, weights = weight, influence = TRUE)
se <- apply(influence(fit) * people$weight, 2:3, function(u) sqrt(sum(rowsum(u, people$family)^2)))
out$clustered <- list(probability = out$weighted$probability, se = se)

later <- function(s, from = states) {
  present <- d$id[d$start <= s & s < d$stop & d$from_state %in% from]
  transform(d[d$id %in% present & d$stop > s, ], start = pmax(start, s))
}
# survfit takes its initial distribution as known. A first move out of an extra state adds its error.
rows <- later(8.5)
first <- transform(rows[!duplicated(rows$id), ], start = 8, stop = 8.5, from_state = "entry",
                   event = factor(from_state, levels(event)))
rows <- transform(rbind(first, rows), istate = factor(from_state, c("entry", states)))
out$observed <- at(survfit(model, rows[order(rows$id, rows$start), ], id = id, istate = istate), times[-1])
out$landmark_robust <- at(survfit(model, later(8.5, "ill"), id = id, istate = istate), times[-1])

# pseudo() in 3.5.3 disagrees with survfit's own influence for some who return to a state. So it is
# used on the cohort without a loop, and the influence on the other.
fit <- survfit(model, d, id = id, istate = istate, influence = TRUE)
out$pseudo$loop <- sweep(nrow(people) * influence(fit)[1:25, , ], 2:3, out$robust$probability, "+")
onward <- read("progressive")
onward <- onward[onward$id %in% onward$id[onward$start == 0], ]
fit <- survfit(Surv(start, stop, event) ~ 1, onward, id = id, istate = istate)
for (type in c("pstate", "sojourn")) out$pseudo[[type]] <- pseudo(fit, times, type)[1:25, , ]

for (ties in c("breslow", "efron")) {
  for (from in c("well", "ill")) {
    rows <- d[d$from_state == from, ]
    to <- if (from == "well") "ill" else "dead"
    formula <- Surv(start, stop, to_state == to) ~ x + w
    by_subject <- coxph(formula, rows, weights = weight, cluster = id, ties = ties)
    by_family <- coxph(formula, rows, weights = weight, cluster = family, ties = ties)
    out$cox[[ties]][[paste(from, "->", to)]] <- list(
      coefficient = unname(coef(by_subject)), by_subject = sqrt(diag(by_subject$var)),
      by_family = sqrt(diag(by_family$var)), model = sqrt(diag(by_subject$naive.var)))
  }
}

# mstate's stacked rows.
tmat <- transMat(list(c(2, 4), c(1, 3, 4), 4, c()), names = states)
pairs <- to.trans2(tmat)
stacked <- do.call(rbind, lapply(pairs$transno, function(k) {
  rows <- d[d$from_state == states[pairs$from[k]], ]
  with(rows, data.frame(id, from = pairs$from[k], to = pairs$to[k], trans = k, Tstart = start,
                        Tstop = stop, time = stop - start,
                        status = as.integer(to_state == states[pairs$to[k]]), x, w))
}))
stacked <- structure(stacked[order(stacked$id, stacked$Tstart, stacked$trans), ],
                     trans = tmat, class = c("msdata", "data.frame"))
plain <- coxph(Surv(Tstart, Tstop, status) ~ strata(trans), stacked, ties = "breslow")
stays <- function(hazards, s) unname(ELOS(probtrans(hazards, predt = s, variance = FALSE), 30.5))
out$elos$aalen_johansen <- lapply(c(0, 8.5), stays, hazards = msfit(plain, trans = tmat))
expanded <- expand.covs(stacked, c("x", "w"), append = TRUE, longnames = FALSE)
terms <- paste0(rep(c("x.", "w."), each = 6), 1:6)
cox <- coxph(reformulate(c(terms, "strata(trans)"), "Surv(Tstart, Tstop, status)"), expanded, ties = "breslow")
profile <- data.frame(setNames(data.frame(diag(6), 0.3 * diag(6)), terms), trans = 1:6, strata = 1:6)
out$elos$cox <- lapply(c(0, 8.5), stays, hazards = msfit(cox, profile, trans = tmat))

# LMAJ takes Efron's hazard at tied times, which is not d / r, so here the ties are broken.
untied <- stacked
for (edge in c("Tstart", "Tstop")) untied[[edge]] <- untied[[edge]] * (1 + untied$id / 1e5)
# Its "greenwood" names the exact recursion; the variance of the hazards is d / r^2 either way.
for (from in list(2, 1:2)) {
  curve <- suppressWarnings(LMAJ(untied, s = 8.5, from = from, method = "greenwood"))
  rows <- unname(as.matrix(curve[findInterval(times[-1], curve$time), ]))
  out$lmaj[[paste(states[from], collapse = " ")]] <- list(probability = rows[, 2:5], se = rows[, 6:9])
}
writeLines(toJSON(out, digits = 12, auto_unbox = TRUE, na = "null"), "questions.json")
