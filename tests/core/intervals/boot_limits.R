# Bootstrap limits from R's boot package, for given resamples of an entropy-weighted mean.
# Arguments: a table of the outcome and centred covariates, and a table of counts.
files <- commandArgs(TRUE)
data <- as.matrix(read.table(files[1]))
counts <- as.matrix(read.table(files[2]))
y <- data[, 1]
z <- data[, -1]

mean_and_variance <- function(count) {
  slopes <- rep(0, ncol(z))
  for (step in 1:25) {
    w <- count * exp(drop(z %*% slopes))
    slopes <- slopes - solve(crossprod(z, w * z), crossprod(z, w))
  }
  w <- w / sum(w)
  residuals <- lm.wfit(cbind(1, z), y, w)$residuals
  c(sum(w * y), sum((w * residuals)^2 / count, na.rm = TRUE))
}

fitted <- boot::boot(data, function(d, w) mean_and_variance(as.vector(w) * length(w)), R = 2, stype = "w")
fitted$t <- t(apply(counts, 1, mean_and_variance))
fitted$R <- nrow(counts)
influence <- boot::empinf(fitted, type = "inf", eps = 1e-5)
limits <- boot::boot.ci(fitted, type = c("perc", "bca", "stud"), L = influence)
cat(sprintf("%.12f", c(limits$percent[4:5], limits$bca[4:5], limits$student[4:5])))
