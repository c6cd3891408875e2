# Rscript peers.R JOB FOLDER STATE...: reads the folder's tables and writes the seconds that the
# job took, followed by its answer, to answer.txt. Exits with 3 if the job's package is missing.
arguments <- commandArgs(TRUE)
job <- arguments[1]
folder <- arguments[2]
states <- arguments[-(1:2)]
package <- switch(job, mstate = "mstate", etm = "etm", aalen = , lin_ying = "timereg", "survival")
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
suppressMessages(library(survival))

read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))
rows <- read("rows")
transitions <- read("transitions")
covariates <- grep("^z", names(rows), value = TRUE)
graph <- matrix(NA, length(states), length(states), dimnames = list(from = states, to = states))
graph[as.matrix(transitions)] <- seq_len(nrow(transitions))
if (job != "mstate") {
  rows$event <- factor(ifelse(rows$to_state == "", "censored", rows$to_state), c("censored", states[-1]))
  rows$istate <- factor(rows$from_state, states)
}
cat("ready\n")
flush(stdout())

taken <- 0
timed <- function(work) {
  taken <<- taken + system.time(work, gcFirst = FALSE)[["elapsed"]]
  work
}
each_transition <- function(fit) {
  unlist(lapply(seq_len(nrow(transitions)), function(k) {
    own <- rows[rows$from_state == transitions$from[k], ]
    own$status <- as.integer(own$to_state == transitions$to[k])
    timed(fit(own))
  }))
}
model <- function(response, terms) reformulate(terms, response)
# timereg takes far less time when told that nobody enters late.
response <- function(own) if (all(own$start == 0)) "Surv(stop, status)" else "Surv(start, stop, status)"
at_times <- function(values, time) values[findInterval(read("times")$time, time), , drop = FALSE]

answer <- switch(job,
  cox_fits = each_transition(function(own) {
    coef(coxph(model(response(own), covariates), own, ties = "breslow"))
  }),
  aalen = each_transition(function(own) {
    cumulative <- aalen(model(response(own), covariates), own, robust = 0, n.sim = 0)$cum
    at_times(cumulative[, -1], cumulative[, 1])
  }),
  lin_ying = each_transition(function(own) {
    terms <- sprintf("const(%s)", covariates)
    aalen(model(response(own), terms), own, robust = 0, n.sim = 0, max.time = max(own$stop))$gamma
  }),
  survfit = {
    curves <- timed(survfit(Surv(start, stop, event) ~ 1, rows, id = id, istate = istate))
    t(at_times(curves$pstate, curves$time))
  },
  etm = {
    table <- with(rows, data.frame(id, entry = start, exit = stop, from = from_state, to = as.character(event)))
    curves <- timed(etm(table, states, !is.na(graph), "censored", s = 0))
    t(at_times(t(curves$est[1, , ]), curves$time))
  },
  cox_predictions = {
    profiles <- read("profiles")
    fit <- coxph(model("Surv(start, stop, event)", covariates), rows,
                 id = id, istate = istate, ties = "breslow", robust = FALSE)
    curves <- timed(survfit(fit, newdata = profiles, stype = 1))
    taken <- taken / nrow(profiles)
    sapply(seq_len(nrow(profiles)), function(i) t(at_times(curves$pstate[, i, ], curves$time)))
  },
  mstate = {
    profiles <- read("profiles")
    expand <- function(table) {
      table <- structure(table, trans = graph, class = c("msdata", "data.frame"))
      expand.covs(table, covariates, longnames = FALSE)
    }
    terms <- c(outer(covariates, seq_len(nrow(transitions)), paste, sep = "."), "strata(trans)")
    stacked <- expand(rows)
    fit <- coxph(model("Surv(Tstart, Tstop, status)", terms), stacked, ties = "breslow")
    found <- sapply(seq_len(nrow(profiles)), function(i) {
      k <- seq_len(nrow(transitions))
      profile <- expand(data.frame(profiles[rep(i, length(k)), ], trans = k, strata = k))
      curves <- timed(probtrans(msfit(fit, profile, trans = graph), predt = 0))[[1]]
      t(at_times(as.matrix(curves[1 + seq_along(states)]), curves$time))
    })
    taken <- taken / nrow(profiles)
    found
  }
)
writeLines(format(c(taken, answer), digits = 15), file.path(folder, "answer.txt"))
