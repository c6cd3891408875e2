# Reference values for test_clock.py. Run in this folder: Rscript entry_time.R
suppressMessages(library(survival))

d <- read.csv("../data/recovery.csv")
d <- d[order(d$id, d$start), ]
# A row continues a sojourn when the subject's row before it ended in no transition.
fresh <- !duplicated(d$id) | c(TRUE, head(d$to_state, -1) != "")
d$entered <- d$start[fresh][cumsum(fresh)]
pairs <- unique(d[d$to_state != "", c("from_state", "to_state")])

cases <- expand.grid(pair = seq_len(nrow(pairs)), clock = c("forward", "reset"),
                     ties = c("breslow", "efron"), formula = c("1", "x + w"),
                     stringsAsFactors = FALSE)
rows <- lapply(split(cases, seq_len(nrow(cases))), function(case) {
  pair <- pairs[case$pair, ]
  own <- d[d$from_state == pair$from_state, ]
  own$event <- own$to_state == pair$to_state
  zero <- if (case$clock == "reset") own$entered else 0
  own$a <- own$start - zero
  own$b <- own$stop - zero
  fit <- coxph(as.formula(paste("Surv(a, b, event) ~ entered +", case$formula)), own,
               ties = case$ties, control = coxph.control(eps = 1e-11))
  found <- coef(summary(fit))["entered", ]
  data.frame(case[-1], transition = paste(pair$from_state, "->", pair$to_state),
             events = fit$nevent, coefficient = signif(found[["coef"]], 10),
             se = signif(found[["se(coef)"]], 10), p = signif(found[["Pr(>|z|)"]], 10))
})
write.csv(do.call(rbind, rows), "entry_time.csv", row.names = FALSE)
