# Makes censored.csv and survreg.csv. Run here with: Rscript make_survreg.R
library(survival)
set.seed(4)
n <- 600
z <- rnorm(n)
b <- rbinom(n, 1, 0.4)
x <- round(1 + 0.6 * z - 0.5 * b + rnorm(n), 4)
limit <- sample(c(0.2, 0.7), n, replace = TRUE)
banded <- runif(n) < 0.15
low <- ifelse(x < limit, NA, ifelse(x > 2.5, 2.5, ifelse(banded, floor(x), x)))
high <- ifelse(x < limit, limit, ifelse(x > 2.5, NA, ifelse(banded, floor(x) + 1, x)))
exact <- !is.na(low) & !is.na(high) & low == high
data <- data.frame(z = round(z, 4), b, x = ifelse(exact, x, NA), low, high)
write.csv(data, "censored.csv", row.names = FALSE, na = "")

fit <- survreg(Surv(low, high, type = "interval2") ~ z + b, data, dist = "gaussian")
write.csv(
  data.frame(
    term = c("Intercept", "z", "b", "log_sd"),
    estimate = c(coef(fit), log(fit$scale)), std_error = sqrt(diag(vcov(fit)))
  ),
  "survreg.csv",
  row.names = FALSE
)
