# Rscript parametric.R FOLDER DISTRIBUTION FORMULA: fits flexsurv to the folder's tables. It prints
# the seconds of the fit and of one profile, the log-likelihood, and the probabilities from the
# first state. Exits with 3 if flexsurv is missing.
arguments <- commandArgs(TRUE)
if (!suppressMessages(require(flexsurv, quietly = TRUE))) quit(status = 3)
read <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")))
rows <- read("rows")
pairs <- read("transitions")
states <- read("states")$state
profile <- read("profile")
# With time in days, flexsurv's Gompertz search overflows. So it gets years.
days <- 365.25
times <- read("times")$time / days
rows <- transform(rows, start = start / days, stop = stop / days)
graph <- matrix(NA, length(states), length(states), dimnames = list(states, states))
graph[as.matrix(pairs)] <- seq_len(nrow(pairs))
model <- as.formula(paste("Surv(start, stop, event) ~", arguments[3]))
seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])

at_risk <- lapply(seq_len(nrow(pairs)), function(k) {
  transform(rows[rows$from_state == pairs$from[k], ], event = to_state == pairs$to[k])
})
fitting <- seconds(fits <- suppressWarnings(lapply(at_risk, function(d) {
  flexsurvreg(model, data = d, dist = arguments[2])
})))
joined <- do.call(fmsm, c(fits, list(trans = graph)))
# The solver puts sing.inf in the place of a hazard that is infinite at 0, and fails at its default.
ask <- function() pmatrix.fs(joined, t = times, newdata = profile, sing.inf = 10)
answer <- NULL
invisible(capture.output(predicting <- seconds(suppressWarnings(try(answer <- ask(), silent = TRUE)))))
in_days <- sum(sapply(fits, logLik)) - sum(rows$to_state != "") * log(days)
first_rows <- unlist(lapply(answer, function(p) p[1, ]))
cat(fitting, predicting, format(in_days, digits = 12), first_rows, "\n")
