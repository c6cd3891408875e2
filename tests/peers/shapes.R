# Small made-up tables in the shapes of published data, and what R's survival and etm make of them.
# Run in this folder: Rscript shapes.R. It writes shapes.json for tests/histories/test_shapes.py.
library(survival)
library(etm)
set.seed(16)
n <- 60
day <- function(low, high, size = n) sample(low:high, size, replace = TRUE)
coin <- function(p = 0.5, size = n) rbinom(size, 1, p)
fitted <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
out <- list()

# Event times without a status, in any order, with one tie (as in myeloid).
wide <- data.frame(id = 1:n, futime = day(62, 90), death = coin(),
                   crtime = ifelse(coin(0.7), 2 * day(1, 30), NA),
                   txtime = ifelse(coin(0.6), 2 * day(1, 30) + 1, NA))
wide[1, c("crtime", "txtime")] <- 20
untied <- wide
untied$crtime[1] <- 19.5
long <- tmerge(untied[1:2], untied, id = id, death = event(futime, death),
               cr = event(crtime), sct = event(txtime))
long$event <- factor(with(long, cr + 2 * sct + 3 * death), 0:3)
curve <- survfit(Surv(tstart, tstop, event) ~ 1, long, id = id)
out$no_status <- list(table = wide, p = summary(curve, times = c(19.75, 70))$pstate)

# The time of an intermediate event as a covariate of the next (as in ebmt3).
ill <- data.frame(id = 1:n, prtime = day(1, 30), prstat = coin(0.8), rfsstat = coin(0.7))
ill$rfstime <- ill$prtime + ill$prstat * day(1, 40)
out$kept_time <- c(list(table = ill), fitted(
  coxph(Surv(prtime, rfstime, rfsstat) ~ prtime, subset(ill, prstat == 1), ties = "breslow")))

# Diagnoses beside subjects, states that count them, and the age scale (as in nafld).
people <- data.frame(id = 1:n, age = day(50, 54), futime = day(1500, 3000), status = coin(0.6))
diagnoses <- expand.grid(id = 1:n, event = c("htn", "diabetes", "liver", "other"))
diagnoses$days <- 250 * day(-2, 13, 4 * n)
diagnoses$days[diagnoses$id <= 4] <- 500  # several on one day
diagnoses <- diagnoses[coin(0.7, 4 * n) == 1, ]
long <- tmerge(people[1:2], people, id = id, death = event(futime, status))
long <- tmerge(long, subset(diagnoses, event == "liver"), id = id, liver = tdc(days))
long <- tmerge(long, subset(diagnoses, event == "htn"), id = id, htn = tdc(days))
long <- tmerge(long, subset(diagnoses, event == "diabetes"), id = id, diabetes = tdc(days))
long <- with(long, data.frame(id, start = age + tstart / 365.25, stop = age + tstop / 365.25,
                              count = htn + diabetes, liver, death))
out$counts <- c(list(subjects = people, events = diagnoses, rows = long), fitted(
  coxph(Surv(start, stop, death) ~ liver, subset(long, count == 2), ties = "breslow")))

# Visits with follow-up in other columns, and states cut from a measurement (as in pbcseq).
people <- data.frame(id = 1:n, futime = day(20, 60), status = day(0, 2))
visits <- merge(people, data.frame(day = c(0, 11, 25, 40)))
visits <- visits[visits$day < visits$futime, ]
visits$bili <- day(1, 8, nrow(visits)) / 2
visits$bili[visits$day > 0 & coin(0.1, nrow(visits)) == 1] <- NA
long <- tmerge(people[1:2], people, id = id, death = event(futime, status == 2))
long <- tmerge(long, visits, id = id, bili = tdc(day, bili))
long$from <- cut(long$bili, c(0, 1, 2, Inf), labels = FALSE)
following <- ifelse(duplicated(long$id, fromLast = TRUE), c(long$from[-1], NA), long$from)
long$to <- factor(ifelse(long$death, 4, ifelse(following == long$from, 0, following)), 0:4)
curve <- survfit(Surv(tstart, tstop, to) ~ 1, long, id = id, istate = factor(from))
out$visits <- c(list(table = visits, subjects = people, p = summary(curve, times = 45)$pstate),
                fitted(coxph(Surv(tstart, tstop, death) ~ bili, long, ties = "breslow")))
long <- survSplit(Surv(futime, status == 2) ~ id, people, cut = c(30, 45), episode = "period")
out$split <- long[c("id", "tstart", "futime", "period")]

# A row for each subject and kind of event (as in colon).
deaths <- data.frame(id = 1:n, x = coin(), etype = 2, time = day(10, 30), status = coin(0.8))
relapses <- transform(deaths, etype = 1, status = coin(0.6))
relapses$time <- ifelse(relapses$status, pmin(day(2, 20), deaths$time), deaths$time)
tied <- relapses$status & deaths$status & relapses$time == deaths$time
stopifnot(any(tied))
after <- transform(deaths, start = relapses$time - tied / 2)[relapses$status == 1, ]
out$by_kind <- c(list(table = rbind(deaths, relapses)), fitted(
  coxph(Surv(start, time, status) ~ x, subset(after, start < time), ties = "breslow")))

# Rows without a start (as in sir.cont), and the same stays in one column for each transition,
# with Inf for never (as in los.data).
onset <- ifelse(coin(0.4), day(1, 8), Inf)
exit <- ifelse(is.finite(onset), onset, 0) + day(1, 12)
how <- sample(c("2", "3", "cens"), n, replace = TRUE, prob = c(5, 3, 1))
when <- function(from, to) ifelse(is.finite(onset) == from & how == to, exit, Inf)
stay <- data.frame(id = 1:n, j.01 = onset, j.02 = when(0, "2"), j.03 = when(0, "3"),
                   j.12 = when(1, "2"), j.13 = when(1, "3"), cens = ifelse(how == "cens", exit, Inf))
moves <- prepare.los.data(stay)[c("id", "from", "to", "time")]
possible <- rbind(c(0, 1, 1, 1), c(0, 0, 1, 1), 0, 0) == 1
estimate <- etm(moves, as.character(0:3), possible, "cens", s = 0)
out$two_columns <- list(table = stay, moves = moves,
                        p = estimate$est[, , findInterval(9, estimate$time)])

# Infections that recur (as in cgd).
spells <- data.frame(id = rep(1:20, each = 3), x = rep(0:1, each = 30), status = c(1, 1, 0))
spells$tstop <- ave(day(1, 20) + 4 * spells$x, spells$id, FUN = cumsum)
spells$tstart <- ave(spells$tstop, spells$id, FUN = function(t) c(0, head(t, -1)))
curve <- survfit(Surv(tstart, tstop, status) ~ 1, spells, id = id)
out$recurrent <- c(list(table = spells, mean = summary(curve, times = 30)$cumhaz), fitted(
  coxph(Surv(tstart, tstop, status) ~ x, spells, cluster = id, ties = "breslow")))

# Deaths and censoring on day 0, and age as both the scale and a covariate (as in flchain).
early <- data.frame(futime = c(0, 0, 0, day(1, 2000, n - 3)), death = c(1, 1, 0, coin(0.7, n - 3)),
                    age = day(70, 73))
on_age <- coxph(Surv(age, age + futime / 365.25, death) ~ age, subset(early, futime > 0),
                ties = "breslow")
out$day_zero <- c(
  list(table = early, on_age = fitted(on_age),
       survival = summary(survfit(Surv(futime, death) ~ 1, early), times = c(0, 900))$surv),
  fitted(coxph(Surv(futime, death) ~ age, early, ties = "breslow")))

jsonlite::write_json(out, "shapes.json", dataframe = "columns", digits = 12, na = "string")
