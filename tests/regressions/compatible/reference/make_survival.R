# Makes survival.csv and survival_smcfcs.csv. Run here with: Rscript make_survival.R
# Last run with smcfcs 1.7.1.
library(survival)
set.seed(2)
n <- 500
z <- rnorm(n)
x <- 0.5 * z + rnorm(n)
event <- rexp(n, 0.2 * exp(0.5 * x + 0.3 * x^2 + 0.5 * z))
end <- rexp(n, 0.15)
data <- data.frame(t = round(pmin(event, end), 7), d = 1 * (event < end), round(cbind(x, z), 4))
data$x[runif(n) < 0.3] <- NA
write.csv(data, "survival.csv", row.names = FALSE, na = "")

m <- 300
data$square <- data$x^2
invisible(capture.output(imputed <- smcfcs::smcfcs(
  data, "coxph", "Surv(t, d) ~ x + square + z", c("", "", "norm", "", "x^2"),
  m = m, numit = 12, rjlimit = 20000
)))
fits <- lapply(imputed$impDatasets, function(one) coxph(Surv(t, d) ~ x + square + z, one))
estimates <- sapply(fits, coef)
write.csv(
  data.frame(
    term = c("x", "I(x ** 2)", "z"),
    estimate = rowMeans(estimates), between = apply(estimates, 1, var), m = m
  ),
  "survival_smcfcs.csv",
  row.names = FALSE
)
