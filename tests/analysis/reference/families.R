# Writes families.csv and families.json. From the repository's root:
#   Rscript tests/analysis/reference/families.R
suppressMessages({library(MASS); library(nnet); library(lme4); library(survival); library(mitml)})
here <- "tests/analysis/reference/"
set.seed(2)

# 30 groups of 1 to 14 rows, with an outcome for every family. `w` belongs to the group.
g <- rep(1:30, c(1, 2, sample(3:14, 28, TRUE))); n <- length(g)
x <- rnorm(n, 1); z <- 0.4 * x + rnorm(n); f <- sample(c("a", "b", "c"), n, TRUE); w <- rnorm(30)[g]
u <- mvrnorm(30, c(0, 0, 0), matrix(c(1, 0.3, 0.1, 0.3, 0.5, -0.1, 0.1, -0.1, 0.4), 3))[g, ]
eta <- 0.6 * x - 0.4 * z + 0.5 * (f == "b")
data <- data.frame(g, x, z, f, w, weight = runif(n, 0.5, 3), span = runif(n, 0.5, 2),
  y = eta + 0.3 * x * w + rowSums(u * cbind(1, x, z)) + rnorm(n),
  flat = eta + u[, 1] * (1 + x) + rnorm(n),
  d = rbinom(n, 1, plogis(eta - 0.5 + u[, 1])), sticky = rbinom(n, 1, plogis(eta + 5 * u[, 1])),
  grade = findInterval(eta + rlogis(n), c(-0.5, 0.7, 2)) + 1,
  kind = c("p", "q", "r")[max.col(cbind(0, eta, z - 0.5 * x) - log(rexp(3 * n)))],
  entry = sample(0:2, n, TRUE), event = rbinom(n, 1, 0.4))
data$count <- rnbinom(n, 1.5, mu = data$span * exp(eta))
data$time <- data$entry + ceiling(4 * rexp(n, exp(eta + (f == "c"))))
# A case-cohort sample keeps every case, and weights the others up.
data$sampling <- ifelse(data$event == 1, 1, c(a = 2.5, b = 4, c = 7.3)[f])
# Two more versions of x, which differ from it as imputations would.
gaps <- runif(n) < 0.3
for (name in c("x2", "x3")) data[[name]] <- ifelse(gaps, 0.8 * x + rnorm(n, 0.2, 0.6), x)
data <- data.frame(lapply(data, function(v) if (is.double(v)) round(v, 3) else v))
write.csv(data, paste0(here, "families.csv"), row.names = FALSE, quote = FALSE)
data$grade <- ordered(data$grade); data$kind <- factor(data$kind)
frames <- lapply(c("x", "x2", "x3"), function(name) { data$x <- data[[name]]; data })

exact <- list(rhoend = 1e-12, maxfun = 1e5)
fitters <- list(
  ordinal = function(f, d, ...) polr(f, d, ..., Hess = TRUE,
    control = list(reltol = 1e-16, maxit = 1e4)),
  multinomial = function(f, d, ...) multinom(f, d, ..., Hess = TRUE, reltol = 1e-16, abstol = 0,
    maxit = 1e4, trace = FALSE),
  negbin = function(f, d, ...) glm.nb(f, d, ..., control = glm.control(1e-13, 200)),
  linear = function(f, d, ...) lmer(f, d, ..., control = lmerControl("bobyqa", optCtrl = exact)),
  logistic = function(f, d) glmer(f, d, binomial, nAGQ = 100,
    control = glmerControl("bobyqa", optCtrl = exact, tolPwrss = 1e-13)),
  cox = function(f, d, ...) coxph(f, d, ...,
    control = coxph.control(eps = 1e-12, toler.chol = 1e-13)))
fit <- function(family, formula, ..., d = data) {
  call <- body(fitters[[family]])  # spliced, since these functions look up weights in the data
  call <- as.call(c(Filter(function(part) !identical(part, quote(...)), as.list(call)), list(...)))
  f <- as.formula(formula); eval(call)
}
coefficients <- function(m) if (inherits(m, "merMod")) fixef(m) else
  setNames(c(if (inherits(m, "multinom")) t(coef(m)) else coef(m), m$zeta), rownames(vcov(m)))
components <- function(m) if (inherits(m, "merMod")) as.data.frame(VarCorr(m))$vcov else 1 / m$theta
one <- function(family, formula, weights = NULL, cov_type = NULL, ...) {
  m <- if (is.null(weights)) fit(family, formula, ...) else
    fit(family, formula, weights = as.name(weights), ...)
  list(family = family, formula = formula, options = Filter(length, list(weights = weights,
    cov_type = cov_type)), estimate = as.list(coefficients(m)),
    covariance = unname(as.matrix(vcov(m))), components = I(components(m)))
}
single <- list(
  ordinal = one("ordinal", "grade ~ x + z + f"),
  ordinal_weighted = one("ordinal", "grade ~ x + offset(z)", "weight"),
  multinomial = one("multinomial", "kind ~ x + z + f"),
  multinomial_weighted = one("multinomial", "kind ~ 0 + x + z", "weight"),
  negbin = one("negbin", "count ~ x + z + f + offset(log(span))"),
  negbin_weighted = one("negbin", "count ~ x + z", "weight"),
  intercept = one("linear", "y ~ x + f + (1 | g)"),
  slope = one("linear", "y ~ x * w + offset(z) + (1 + x | g)"),
  slope_alone = one("linear", "y ~ x + z + (0 + x | g)"),
  two_slopes = one("linear", "y ~ x * w + z + (x + z | g)"),
  factor_slopes = one("linear", "y ~ x + f + (1 + f | g)"),
  singular = one("linear", "flat ~ x + z + (1 + x + z | g)"),
  logistic = one("logistic", "d ~ x + w + f + offset(z) + (1 | g)"),
  logistic_wide = one("logistic", "sticky ~ x + z + (1 | g)"),
  strata = one("cox", "Surv(time, event) ~ x + z + strata(f)"),
  crossed_strata = one("cox", "Surv(entry, time, event) ~ x + z + strata(f, d)"),
  case_cohort = one("cox", "Surv(time, event) ~ x + z", "sampling", robust = TRUE),
  cox_weighted = one("cox", "Surv(entry, time, event) ~ x + z + strata(f)", "weight", "HC0",
    robust = TRUE, id = seq_len(n)),
  cox_counted = one("cox", "Surv(time, event) ~ x + strata(f)", "weight", "nonrobust",
    robust = FALSE))

# The mean likelihood ratios of which D3 is made: at each fit's own estimates, and at the pooled.
observed <- function(m, d, y) sum(log(predict(m, d, type = "probs")[cbind(seq_len(n), d[[y]])]))
mean_of <- function(fits, part) Reduce(`+`, lapply(fits, part)) / length(fits)
at_pooled <- list(
  ordinal = function(fits, m, d) {
    m$coefficients <- mean_of(fits, coef); m$zeta <- mean_of(fits, function(m) m$zeta)
    observed(m, d, "grade")
  },
  multinomial = function(fits, m, d) {
    m$wts <- mean_of(fits, function(m) m$wts); observed(m, d, "kind")
  },
  negbin = function(fits, m, d) sum(dnbinom(d$count, 1 / mean_of(fits, components),
    mu = exp(model.matrix(m) %*% mean_of(fits, coef)), log = TRUE)),
  logistic = function(fits, m, d) {
    eta <- model.matrix(m) %*% mean_of(fits, fixef); sd <- sqrt(mean_of(fits, components))
    sum(sapply(split(seq_len(n), g), function(i) log(integrate(Vectorize(function(v)
      prod(dbinom(d$d[i], 1, plogis(eta[i] + sd * v))) * dnorm(v)), -9, 9, rel.tol = 1e-12)$value)))
  })
log_likelihoods <- function(family, formula) {
  fits <- lapply(frames, function(d) fit(family, formula, d = d))
  c(own = mean(sapply(fits, logLik)),
    pooled = mean(mapply(at_pooled[[family]], list(fits), fits, frames)))
}
nulls <- c(ordinal = "grade ~ z", multinomial = "kind ~ z", negbin = "count ~ z",
  logistic = "d ~ z + (1 | g)")
ratios <- Map(function(family, null) c(list(formula = paste(null, "+ x + f")), as.list(
  2 * (log_likelihoods(family, paste(null, "+ x + f")) - log_likelihoods(family, null)))),
  names(nulls), nulls)
slopes <- function(formula) lapply(frames, function(d) fit("linear", formula, REML = FALSE, d = d))
d3 <- testModels(slopes("y ~ x * w + (1 + x | g)"), slopes("y ~ x + (1 + x | g)"), "D3")$test[1, ]

probabilities <- lapply(single[c("ordinal", "multinomial")], function(s)
  unname(predict(fit(s$family, s$formula), data[1:3, ], type = "probs")))

packages <- c("base", "MASS", "nnet", "lme4", "survival", "mitml")
jsonlite::write_json(list(
  versions = lapply(setNames(nm = packages), function(p) as.character(packageVersion(p))),
  single = single, ratios = ratios, probabilities = probabilities,
  slopes_d3 = list(statistic = d3[[1]], riv = d3[[5]])
), paste0(here, "families.json"), digits = 11, auto_unbox = TRUE, pretty = TRUE)
