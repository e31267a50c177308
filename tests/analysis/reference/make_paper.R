# Makes paper_long.csv and paper.csv. Run here with: Rscript make_paper.R
library(mice)
library(survival)
library(splines)
set.seed(5)
set <- rep(1:120, each = 3)
d <- rep(c(1, 0, 0), 120)
z <- round(rnorm(360), 3)
x <- round(exp(0.4 * d + 0.3 * z + rnorm(360, 0, 0.6)), 3)
data <- data.frame(set, d, z, x = ifelse(runif(360) < 0.25, NA, x))
predictors <- make.predictorMatrix(data)
predictors[, "set"] <- 0
imp <- mice(data, m = 5, predictorMatrix = predictors, printFlag = FALSE)
write.csv(complete(imp, "long", include = TRUE), "paper_long.csv", row.names = FALSE, na = "")

controls <- subset(complete(imp, "long"), d == 0)$x
cuts <- c(-Inf, quantile(controls, 1:3 / 4), Inf)
medians <- as.vector(tapply(controls, cut(controls, cuts), median))
pooled <- function(name, fits) {
  table <- pool(fits)$pooled
  data.frame(analysis = name, estimate = table$estimate, std_error = sqrt(table$t))
}
spline <- function(x) bs(x, knots = 1.2, Boundary.knots = c(0, 10))
curves <- with(imp, clogit(d ~ spline(x) + z + strata(set)))$analyses
curve <- do.call(rbind, lapply(c(0.5, 2, 3), function(at) {
  weights <- c(spline(at) - spline(1), 0)
  one <- pool.scalar(
    sapply(curves, function(fit) sum(weights * coef(fit))),
    sapply(curves, function(fit) weights %*% vcov(fit) %*% weights)
  )
  data.frame(analysis = "curve", estimate = one$qbar, std_error = sqrt(one$t))
}))
write.csv(rbind(
  pooled("quantiles", with(imp, clogit(d ~ cut(x, cuts) + z + strata(set)))),
  pooled("trend", with(imp, clogit(d ~ medians[cut(x, cuts)] + z + strata(set)))),
  pooled("subset", with(imp, clogit(d ~ x + z + strata(set), subset = x > 0.7))),
  curve
), "paper.csv", row.names = FALSE)
