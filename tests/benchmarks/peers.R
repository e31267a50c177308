# Times one R peer for speed.py: Rscript peers.R TASK DATA.csv SWEEPS [CHAIN.csv]
# Prints seconds per sweep (the difference of two run lengths, so set-up is left out), or seconds
# in all for the tasks that have no sweeps.
arguments <- commandArgs(TRUE)
task <- arguments[1]
data <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")
sweeps <- as.integer(arguments[3])
suppressMessages({
  library(mice)
  library(survival)
  loadNamespace("jomo")
  loadNamespace("pan")
}) -> quiet
set.seed(1)

incomplete <- names(data)[colSums(is.na(data)) > 0]
complete <- setdiff(names(data), c(incomplete, "set"))
numbers <- data
for (name in incomplete) {
  if (length(unique(na.omit(data[[name]]))) == 2) data[[name]] <- factor(data[[name]])
}
categorical <- vapply(data[incomplete], is.factor, TRUE)
Y <- data[incomplete[order(categorical)]]
by_variables <- cbind(1, as.matrix(data[complete]))
by_set <- cbind(1, as.matrix(data[setdiff(complete, c("scat", "scon"))]))

seconds <- function(code) system.time(capture.output(suppressWarnings(code)))[["elapsed"]]
per_sweep <- function(run, base = 2) {
  seconds(run(base))
  (seconds(run(base + sweeps)) - seconds(run(base))) / sweeps
}
chained <- function(continuous, other = c("logreg", "polyreg", "polr"), m = 1, maxit) {
  predictors <- make.predictorMatrix(data)
  predictors[, colnames(predictors) == "set"] <- 0
  mice(data, m = m, maxit = maxit, predictorMatrix = predictors, printFlag = FALSE,
       defaultMethod = c(continuous, other))
}
analyse <- function(imputations) {
  summary(pool(with(imputations, clogit(d ~ xcat + xconA + xconB + strata(set)))))
}
# Writes a chain's parameters, one column each, and returns the time that it took.
save_chain <- function(code) {
  elapsed <- seconds(chain <- code)
  parts <- Filter(length, chain[grep("^collect(beta|omega|covu|varY)", names(chain))])
  write.csv(do.call(cbind, lapply(parts, function(x) t(matrix(x, ncol = sweeps)))),
            arguments[4], row.names = FALSE)
  elapsed
}

compatibly <- function(family, formula, methods) per_sweep(function(k) {
  smcfcs::smcfcs(numbers, family, formula, methods, m = 1, numit = k)
})
slope <- y ~ x + z + (1 + x | g)

cat(switch(task,
  smcfcs_lm = compatibly("lm", "y ~ x * b + z", c("", "norm", "logreg", "")),
  smcfcs_cox = compatibly("coxph", "Surv(t, d) ~ x + z", c("", "", "norm", "")),
  jomo_lmer = per_sweep(function(k) {
    jomo::jomo.lmer(slope, data, nburn = k, nbetween = 2, nimp = 2, output = 0)
  }),
  chain_lmer = save_chain(jomo::jomo.lmer.MCMCchain(slope, data, nburn = sweeps, output = 0)),
  logistic = {
    imputations <- chained("norm", m = 30, maxit = 1)
    pooled <- function() summary(pool(with(imputations, glm(d ~ xcat + xconA + xconB + scon, binomial))))
    min(replicate(3, seconds(pooled())))
  },
  jomo1 = per_sweep(function(k) jomo::jomo1(Y, by_variables, nburn = k, nbetween = 2, nimp = 2, output = 0)),
  jomo1ran = per_sweep(function(k) {
    jomo::jomo1ran(Y, by_set, clus = data["set"], nburn = k, nbetween = 2, nimp = 2, output = 0)
  }),
  # pan's sweeps slow down as a run gets longer, so it is timed at its best, on many short runs.
  pan = per_sweep(function(k) for (again in 1:200) {
    prior <- list(a = ncol(Y), Binv = diag(ncol(Y)), c = ncol(Y), Dinv = diag(ncol(Y)))
    pan::pan(as.matrix(numbers[incomplete]), data$set, by_set, seq_len(ncol(by_set)), 1, prior,
             seed = 1, iter = k)
  }) / 200,
  parametric = per_sweep(function(k) chained("norm", maxit = k), 0),
  pmm = per_sweep(function(k) chained("pmm", rep("pmm", 3), maxit = k), 0),
  midastouch = per_sweep(function(k) chained("midastouch", rep("midastouch", 3), maxit = k), 0),
  analysis = {
    imputations <- chained("norm", m = 50, maxit = 1)
    seconds(analyse(imputations))
    seconds(analyse(imputations))
  },
  whole = seconds(analyse(chained("norm", m = 50, maxit = 10))),
  chain_variables = save_chain(jomo::jomo1.MCMCchain(Y, by_variables, nburn = sweeps, output = 0)),
  chain_set = save_chain(
    jomo::jomo1ran.MCMCchain(Y, by_set, clus = data["set"], nburn = sweeps, output = 0)
  )
), "\n")
