# Makes interaction.csv and smcfcs.csv. Run here with: Rscript make_smcfcs.R
# Last run with smcfcs 1.7.1.
set.seed(1)
n <- 400
z <- rnorm(n)
b <- rbinom(n, 1, plogis(0.5 * z))
x <- 0.5 * z + 0.5 * b + rnorm(n)
y <- x + b + x * b + 0.5 * z + rnorm(n)
data <- round(data.frame(y, x, b, z), 4)
data$x[runif(n) < plogis(-1.2 + 0.3 * y)] <- NA
data$b[runif(n) < 0.25] <- NA
write.csv(data, "interaction.csv", row.names = FALSE, na = "")

m <- 150
invisible(capture.output(imputed <- smcfcs::smcfcs(
  data, "lm", "y ~ x * b + z", c("", "norm", "logreg", ""), m = m, numit = 12, rjlimit = 5000
)))
fits <- lapply(imputed$impDatasets, function(one) lm(y ~ x * b + z, one))
estimates <- sapply(fits, coef)
write.csv(
  data.frame(
    term = sub("(Intercept)", "Intercept", rownames(estimates), fixed = TRUE),
    estimate = rowMeans(estimates),
    within = rowMeans(sapply(fits, function(fit) diag(vcov(fit)))),
    between = apply(estimates, 1, var),
    m = m
  ),
  "smcfcs.csv",
  row.names = FALSE
)
