# The values in test_estimators.py, from glm and coxph on the shipped example.
#
#   jaxcal demo --save example
#   Rscript tests/analysis/comparing/estimators.R example
suppressMessages(library(survival))
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
trial <- transform(read("patients")[1:120, ], A = as.integer(ARM == "A"))
population <- subset(read("patients")[301:500, ], AGE > 52)
target <- colMeans(population[c("AGE", "SMOKER")])
under <- function(f) sapply(0:1, function(arm) f(transform(population, A = arm)))
show <- function(name, f, se = TRUE) {
  ones <- rep(1, nrow(trial))
  slopes <- if (se) sapply(seq_along(ones), function(i)
    (f(replace(ones, i, 1 + 1e-4)) - f(replace(ones, i, 1 - 1e-4))) / 2e-4) else NA
  cat(sprintf("%s: %.8f, %.8f\n", name, f(ones), sqrt(sum(slopes^2))))
}

entropy <- function(k) {
  z <- sweep(as.matrix(trial[names(target)]), 2, target)
  lambda <- c(0, 0)
  for (step in 1:20) {
    w <- drop(k * exp(z %*% lambda))
    lambda <- lambda - solve(crossprod(z, w * z), colSums(w * z))
  }
  w / sum(w)
}
means <- function(y, w) tapply(w * y, trial$A, sum) / tapply(w, trial$A, sum)
log_or <- function(p) diff(qlogis(p))
logistic <- function(formula, k)
  glm(formula, quasibinomial, cbind(trial, k), weights = k, control = list(epsilon = 1e-13))
outcome <- function(k) logistic(RESPONSE ~ A * (AGE + SMOKER) + SEVERITY, k)
averaged <- function(fit) under(function(rows) mean(predict(fit, rows, type = "response")))

show("stc", function(k) diff(under(function(rows) mean(predict(outcome(k), rows)))))
show("g-computation", function(k) log_or(averaged(outcome(k))))
show("doubly-robust", function(k) {
  fit <- outcome(k)
  log_or(averaged(fit) + means(trial$RESPONSE - fitted(fit), entropy(k)))
})
show("two-stage", function(k) {
  chance <- predict(glm(A ~ AGE + SMOKER + SEVERITY, quasibinomial, trial, weights = k,
                        control = list(epsilon = 1e-13)), type = "response")
  log_or(means(trial$RESPONSE, entropy(k) / ifelse(trial$A == 1, chance, 1 - chance)))
})
show("by arm", function(k) log_or(means(trial$RESPONSE, entropy(k * trial$A) + entropy(k * !trial$A))))
cap <- quantile(120 * entropy(rep(1, 120)), 0.9)
show("trimmed", function(k) log_or(means(trial$RESPONSE, k * pmin(sum(k) * entropy(k) / k, cap))))

cox <- function(k) coxph(Surv(TIME, EVENT) ~ A * (AGE + SMOKER) + SEVERITY, cbind(trial, k),
                         weights = k, model = TRUE, robust = FALSE, eps = 1e-11)
show("stc HR", function(k) diff(under(function(rows) mean(predict(cox(k), rows, reference = "zero")))))
curves <- function(fit) under(function(rows) rowMeans(survfit(fit, rows, se.fit = FALSE)$surv))
fit <- cox(rep(1, 120))
time <- survfit(fit)$time
survival <- curves(fit)
show("g-computation RMST", function(k)
  diff(colSums(diff(pmin(c(0, time, Inf), 18)) * rbind(1, survival))), se = FALSE)

# The marginal hazard ratio, by a large trial drawn from those curves and the trial's censoring.
set.seed(1)
draw <- function(time, curve, n) sample(c(time, Inf), n, TRUE, -diff(c(1, curve, 0)))
censoring <- survfit(Surv(TIME + 1e-3 * !EVENT, !EVENT) ~ 1, trial)
n <- 2e4 * table(trial$A)
events <- c(draw(time, survival[, 1], n[1]), draw(time, survival[, 2], n[2]))
lost <- pmin(draw(censoring$time, censoring$surv, sum(n)), max(time) + 1e-3)
show("g-computation HR", function(k)
  coef(coxph(Surv(pmin(events, lost), events <= lost) ~ rep(0:1, n))), se = FALSE)
