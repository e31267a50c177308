# Writes by.csv from completed.csv. Run here with: Rscript make_by.R
# Each effect comes from a model that has it as a coefficient, and the test from the crossed model.
suppressMessages({library(mice); library(survival)})
data <- read.csv("completed.csv", stringsAsFactors = TRUE)
data <- transform(data, kind = factor(c("p", "q", "r")[set %% 3 + 1]), high = as.numeric(z > 0))
frames <- split(data, data$imputation)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13)
fitters <- list(
  clogit = function(f, d) clogit(reformulate(c(f, "strata(set)"), "d"), d, control = tight),
  cox = function(f, d) coxph(reformulate(f, "Surv(time, event)"), d, control = tight),
  logistic = function(f, d) glm(reformulate(f, "d"), binomial, d, control = glm.control(1e-14)),
  linear = function(f, d) lm(reformulate(f, "y"), d))
# The nested model, the crossed one, the one without the interaction, and the effects' names.
models <- list(
  set_level = c("z + x:kind", "z + x + I(x * (kind == 'q')) + I(x * (kind == 'r'))", "z + x", "x:"),
  imputed = c("z + g + g:x", "z + g * x", "z + g + x", ":x"),
  factor = c("x + high + I((g == 'b') * (1 - high)) + I((g == 'c') * (1 - high)) +
    I((g == 'b') * high) + I((g == 'c') * high)", "x + high * g", "x + high + g", "^I"))
rows <- list()
for (family in names(fitters)) for (name in names(models)) {
  model <- models[[name]]
  fits <- lapply(model[1:3], function(f) as.mira(lapply(frames, function(d) fitters[[family]](f, d))))
  df <- if (family == "clogit") 1e9 else NULL  # the packages count a matched study's df differently
  pooled <- pool(fits[[1]], dfcom = df)$pooled
  pooled <- pooled[grepl(model[4], pooled$term), ]
  test <- D1(fits[[2]], fits[[3]], dfcom = df)$result
  rows[[length(rows) + 1]] <- data.frame(family, model = name, estimate = pooled$estimate,
    std_error = sqrt(pooled$t), df = pooled$df, statistic = test[1], df_num = test[2],
    df_den = test[3], p_value = test[4])
}
write.csv(do.call(rbind, rows), "by.csv", row.names = FALSE)
