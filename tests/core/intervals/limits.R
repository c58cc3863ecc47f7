# The default and two-step limits for every design and measure, on the shipped example, written from
# docs/intervals.md with none of jaxcal's code. Derivatives are central differences, not formulas.
#
#   jaxcal demo --save example
#   Rscript tests/core/intervals/limits.R example > tests/core/intervals/limits.csv
#
# Each case is run on all the patients, and on a few of them with rare events (see `shrink`), where
# the small-sample terms are large enough for a mistake in any one to show.
suppressMessages(library(survival))
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
summary <- read("summary")
HORIZON <- c(all = 18, few = 4)

shrink <- function(name, table) switch(name,
  patients = transform(table[1:64, ], RESPONSE = as.integer(RESPONSE == 1 & SCORE > 57)),
  survival = table[1:40, ],
  score = transform(table, N = c(9, 14)),
  response = transform(table, N = c(30, 45), EVENTS = c(4, 2)))

slopes <- function(f, at) sapply(seq_along(at), function(i) {
  step <- replace(numeric(length(at)), i, 1e-4 * at[i])
  (f(at + step) - f(at - step)) / (2 * step[i])
})

entropy_weights <- function(z, counts) {
  lambda <- numeric(ncol(z))
  repeat {
    w <- drop(counts * exp(z %*% lambda))
    step <- solve(crossprod(z, w * z), colSums(w * z))
    lambda <- lambda - step
    if (max(abs(step)) < 1e-13) return(w / sum(w))
  }
}

cox <- function(time, event, arm, w) coxph.fit(
  matrix(as.numeric(arm)), Surv(time, event), NULL, NULL, NULL,
  coxph.control(eps = 1e-13, toler.chol = 1e-14), w, "efron", NULL, resid = FALSE)

area <- function(time, event, w, horizon) {
  dying <- rowsum(w * event, time)
  at_risk <- rev(cumsum(rev(rowsum(w, time))))
  sum(diff(pmin(c(0, sort(unique(time)), Inf), horizon)) * c(1, cumprod(1 - dying / at_risk)))
}

link <- function(measure, p) switch(measure, OR = qlogis(p), RR = log(p), p)
welch <- function(v, df) sum(v)^2 / sum(v^2 / df)

# The variance V and freedom of "small-sample", from the effect's derivative y in each weight.
small_sample <- function(y, z, w, arm_share) {
  x <- cbind(1, z)
  hat <- x %*% solve(crossprod(x, w * x), t(w * x))
  room <- (1 - diag(hat)) * (1 - arm_share + w)
  s <- drop(y - hat %*% y)^2 / room
  pooled <- sum(w^2) * sum(w * s)
  trend <- sum(w^2 * (hat %*% s)) - pooled
  noise <- 2 * pooled^2 * sum(w^4) / sum(w^2)^2
  list(v = max(sum(w^2 * s / room), pooled + trend^3 / (trend^2 + noise)),
       df = min(3 * sum(w^2 * s)^2 / sum((w^2 * s)^2), length(w) - ncol(x)))
}

# How far a sum of proportions reaches in the direction `signs`, by searching for each root.
score_reach <- function(p, v, size, signs, t) {
  root <- function(v, skew, shrinking) uniroot(
    function(d) d^2 - t^2 * (v + skew * d - shrinking * d^2), c(1e-13, 50), tol = 1e-13)$root
  varied <- p * (1 - p) > 1e-10
  implied <- ifelse(varied, v / (p * (1 - p)), 1 / size)
  cautious <- pmax(implied, sqrt(implied / size))
  inward <- signs * (1 - 2 * p)
  each <- sapply(seq_along(p), function(k) {
    if (!varied[k] && inward[k] < 0) return(0)
    root(v[k], inward[k] * if (inward[k] > 0) cautious[k] else implied[k], implied[k])
  })
  if (length(p) == 1) return(each)
  enough <- root(sum(v), max(weighted.mean(inward * cautious, 1 / size), 0), 0)
  min(sqrt(sum(each^2)), max(enough, each[!varied]))
}

analyse <- function(size, design, measure) {
  get <- function(name) if (size == "few") shrink(name, read(name)) else read(name)
  horizon <- HORIZON[[size]]
  two <- design %in% c("generalisation", "anchored")
  own <- get("patients")
  if (!two) own <- own[own$ARM == "A", ]
  arms <- if (two) c("A", "C") else "A"
  signs <- c(1, -1)[seq_along(arms)]
  n <- nrow(own)
  z <- with(own, cbind(
    AGE - summary$AGE_MEAN, (AGE - summary$AGE_MEAN)^2 - summary$AGE_SD^2,
    (SEX == "Male") - summary$SEX_MALE_COUNT / summary$N,
    SMOKER - summary$SMOKER_COUNT / summary$N, SEVERITY - summary$SEVERITY_MEAN))
  if (size == "few") z <- z[, c(1, 4, 5)]
  z <- sweep(z, 2, apply(z, 2, sd), "/")
  other <- get(switch(measure, MD = "score", HR = , RMST = "survival", "response"))
  other_arms <- c("B", "C")[seq_along(arms)]
  other <- other[other$ARM %in% other_arms, ]
  joint <- measure == "HR" && !two

  by_arm <- function(w) sapply(arms, function(arm) {
    rows <- own$ARM == arm
    if (measure == "RMST") return(area(own$TIME[rows], own$EVENT[rows], w[rows], horizon))
    weighted.mean(own[rows, if (measure == "MD") "SCORE" else "RESPONSE"], w[rows])
  })
  effect <- function(w, others = rep(1, nrow(other))) {
    if (joint) return(cox(c(own$TIME, other$TIME), c(own$EVENT, other$EVENT),
                          rep(1:0, c(n, nrow(other))), c(w, others))$coefficients)
    if (measure == "HR") return(cox(own$TIME, own$EVENT, own$ARM == "A", w)$coefficients)
    sum(signs * link(measure, by_arm(w)))
  }
  w <- entropy_weights(z, rep(1, n))
  estimate <- effect(n * w)
  two_step <- sum(slopes(function(k) effect(sum(k) * entropy_weights(z, k)), rep(1, n))^2)
  y <- n * slopes(effect, n * w)
  trial <- small_sample(y, z, w, w / ave(w, own$ARM, FUN = sum))

  v <- 0; df <- Inf; rates <- parts <- sizes <- NULL
  if (design %in% c("unanchored", "anchored")) {
    if (measure == "HR") {
      df <- sum(other$EVENT) - 1
      if (joint) v <- sum(slopes(function(k) effect(n * w, k), rep(1, nrow(other)))^2) else {
        fit <- cox(other$TIME, other$EVENT, other$ARM == "B", rep(1, nrow(other)))
        estimate <- estimate - fit$coefficients
        v <- drop(fit$var)
      }
    } else if (measure == "RMST") {
      fits <- sapply(other_arms, function(arm) base::summary(
        survfit(Surv(TIME, EVENT) ~ 1, other[other$ARM == arm, ]), rmean = horizon)$table)
      rates <- fits["rmean", ]; parts <- fits["se(rmean)", ]^2; sizes <- fits["records", ]
      df <- sum(other$EVENT) - 1
    } else {
      other <- other[match(other_arms, other$ARM), ]
      sizes <- other$N
      rates <- if (measure == "MD") other$MEAN else other$EVENTS / sizes
      parts <- switch(measure, MD = other$SD^2, RD = rates * (1 - rates),
                      RR = (1 - rates) / rates, OR = 1 / (rates * (1 - rates))) / sizes
      df <- welch(parts, sizes - 1)
    }
    if (measure != "HR") {
      estimate <- estimate - sum(signs * link(measure, rates))
      v <- sum(parts)
    }
  }

  quantile <- function(own_df) qt(0.975, welch(c(trial$v, v), c(own_df, df)))
  reach <- rep(quantile(trial$df) * sqrt(trial$v + v), 2)
  if (measure %in% c("RD", "RMST")) {
    unit <- if (measure == "RMST") horizon else 1
    p <- by_arm(w) / unit
    ess <- tapply(w, own$ARM, function(w) sum(w)^2 / sum(w^2))[arms]
    shares <- prop.table(tapply((w * y)^2, own$ARM, sum)[arms])
    t <- quantile(max(trial$df, min(trial$df / min(4 * sum(p * (1 - p)), 1), sum(ess) - 1)))
    all_signs <- c(signs, if (length(rates)) -signs)
    reach <- unit * sapply(c(-1, 1), function(side) score_reach(
      c(p, rates / unit), c(trial$v * shares, parts) / unit^2, c(ess, sizes), side * all_signs, t))
  }
  limits <- estimate + c(0, c(-1, 1) * reach, c(-1, 1) * qnorm(0.975) * sqrt(two_step + v))
  if (measure %in% c("OR", "RR", "HR")) limits <- exp(limits)
  cat(size, design, measure, sprintf("%.9g", limits), sep = ",")
  cat("\n")
}

cat("size,design,measure,estimate,default_lower,default_upper,two_step_lower,two_step_upper\n")
for (size in c("all", "few")) for (design in c("mean", "unanchored", "generalisation", "anchored"))
  for (measure in c("MD", "RD", "RMST", if (design != "mean") c("RR", "OR", "HR")))
    analyse(size, design, measure)
