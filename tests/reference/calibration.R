# Writes patients.csv and expected.json beside this file, from the shipped example.
#
#   jaxcal demo --save example
#   Rscript tests/reference/calibration.R example tests/reference
suppressMessages({library(survey); library(survival); library(quadprog); library(lpSolve)})
folders <- commandArgs(TRUE)
d <- with(read.csv(file.path(folders[1], "patients.csv"))[1:160, ], data.frame(
  age = AGE, marker = SEVERITY, male = as.integer(SEX == "Male"), arm = ARM,
  base = 1 + seq_along(AGE) %% 7 / 4, y = SCORE / 10, time = ceiling(TIME), event = EVENT))
target <- c(age = 62, marker = 22.5, male = 0.45)
n <- nrow(d)
z <- sweep(as.matrix(d[names(target)]), 2, target)

by_survey <- function(calfun, base = rep(1, n), ...) {
  design <- svydesign(~1, weights = base / mean(base), data = d)
  unname(weights(calibrate(design, ~age + marker + male, n * c(`(Intercept)` = 1, target),
                           calfun = calfun, epsilon = 1e-13, maxit = 200, ...))) / n
}
stable <- function(tolerance) {
  slack <- rep_len(tolerance, 3)
  if (any(slack > 0)) solve.QP(diag(n), rep(0, n), cbind(1, z, -z, diag(n)),
                               c(1, -slack, -slack, rep(0, n)), meq = 1)$solution
  else solve.QP(diag(n), rep(0, n), cbind(1, z, diag(n)), c(1, rep(0, n + 3)), meq = 4)$solution
}
# With a tolerance, entropy's optimum is the best over which way each constraint binds, if at all.
loose_entropy <- function(tolerance) {
  best <- NULL
  for (sides in asplit(as.matrix(expand.grid(-1:1, -1:1, -1:1)), 1)) {
    if (all(sides == 0)) next
    u <- sweep(z, 2, sides * tolerance)[, sides != 0, drop = FALSE]
    lambda <- rep(0, ncol(u))
    for (step in 1:50) {
      w <- drop(exp(u %*% lambda))
      lambda <- lambda - solve(crossprod(u, u * w), colSums(u * w))
    }
    w <- w / sum(w)
    feasible <- all(abs(colSums(z * w)) <= tolerance + 1e-10)
    if (feasible && (is.null(best) || sum(w * log(w)) < sum(best * log(best)))) best <- w
  }
  best
}
likelihood <- function(u) {
  lambda <- rep(0, ncol(u))
  for (step in 1:200) {
    r <- drop(1 / (1 + u %*% lambda))
    move <- solve(crossprod(u * r), colSums(u * r))
    while (min(1 + u %*% (lambda + move)) <= 1 / n) move <- move / 2
    lambda <- lambda + move
  }
  stopifnot(abs(sum(r) / n - 1) < 1e-12)
  r / n
}

case <- function(w, ...) list(..., ess = 1 / sum(w^2), mean = sum(w * d$y), weights = w)
wide <- c(1, 0.7, 0.05)
cases <- list(
  case(by_survey("raking"), method = "entropy"),
  case(by_survey("raking", d$base), method = "entropy", base_weights = "base"),
  case(loose_entropy(wide), method = "entropy", tolerance = wide),
  case(by_survey("linear"), method = "quadratic"),
  case(by_survey("linear", d$base), method = "quadratic", base_weights = "base"),
  case(stable(0), method = "stable", tolerance = 0),
  case(stable(0.005), method = "stable", tolerance = 0.005),
  case(stable(wide), method = "stable", tolerance = wide),
  case(likelihood(z), method = "empirical-likelihood"),
  case(by_survey("logit", bounds = c(0.2, 4)), method = "logit", bounds = c(0.2, 4)))

# Each weight is 1 / n, plus one variable and less another, which is at most 1 / n.
moves <- rbind(cbind(t(cbind(1, z)), -t(cbind(1, z))), cbind(matrix(0, n, n), diag(n)))
absolute <- lp("min", rep(1, 2 * n), moves, rep(c("=", "<="), c(4, n)),
               c(0, -colMeans(z), rep(1 / n, n)))$objval

w <- by_survey("raking")
plain <- lm(d$y ~ z)
root_sum <- function(residuals) sqrt(sum((w * residuals)^2))
errors <- list(
  naive = root_sum(d$y - sum(w * d$y)),
  survey = root_sum(resid(plain)),
  `two-step` = root_sum(resid(lm(d$y ~ z, weights = w))),
  `fixed-weights` = sqrt(drop(sandwich::vcovHC(lm(d$y ~ 1, weights = w), "HC3"))))

centre <- sum(likelihood(z) * d$y)
excess <- function(mean)
  2 * sum(log(likelihood(z) / likelihood(cbind(z, d$y - mean)))) - qchisq(0.95, 1)
limits <- sapply(c(-0.3, 0.3), function(reach)
  uniroot(excess, sort(centre + c(0, reach)), tol = 1e-13)$root)

cox <- coxph(Surv(time, event) ~ I(arm == "A"), d, weights = n * w, robust = TRUE,
             control = coxph.control(eps = 1e-12, toler.chol = 1e-14))
areas <- summary(survfit(Surv(time, event) ~ arm, d, weights = n * w), rmean = 18)$table[, "rmean"]

write.csv(d, file.path(folders[2], "patients.csv"), row.names = FALSE, quote = FALSE)
jsonlite::write_json(list(
  target = as.list(target), cases = cases, absolute_objective = absolute,
  regression_mean = unname(coef(plain)[1]), entropy_se = errors, likelihood_ratio_95 = limits,
  survival = list(log_hr_a_vs_c = unname(coef(cox)), robust_se = sqrt(drop(vcov(cox))),
                  horizon = 18, rmst_a = areas[["arm=A"]], rmst_c = areas[["arm=C"]])
), file.path(folders[2], "expected.json"), auto_unbox = TRUE, digits = I(13), pretty = TRUE)
