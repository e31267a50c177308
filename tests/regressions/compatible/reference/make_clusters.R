# Makes clusters.csv and clusters_jomo.csv. Run here with: Rscript make_clusters.R
# Last run with jomo 2.7-4.
set.seed(3)
clusters <- 80
g <- rep(seq_len(clusters), each = 15)
n <- length(g)
shared <- function(sd) rnorm(clusters, 0, sd)[g]
w <- shared(1)
x <- 0.2 * w + shared(0.5) + rnorm(n)
y <- (0.4 + 0.3 * w + shared(0.5)) * x + 0.2 * w + shared(0.5) + rnorm(n)
data <- round(data.frame(y, x, w, g), 4)
data$x[runif(n) < plogis(-1 + 0.5 * y)] <- NA
write.csv(data, "clusters.csv", row.names = FALSE, na = "")

m <- 300
formula <- y ~ x * w + (1 + x | g)
invisible(capture.output(long <- jomo::jomo.lmer(
  formula, data, level = c(1, 1, 2, 1), nburn = 1000, nbetween = 40, nimp = m, output = 0
)))
estimates <- sapply(seq_len(m), function(k) {
  one <- long[long$Imputation == k, ]
  one$g <- one$clus
  fit <- lme4::lmer(formula, one)
  c(lme4::fixef(fit), diag(lme4::VarCorr(fit)$g))
})
write.csv(
  data.frame(
    term = c("Intercept", "x", "w", "x:w", "1 | g", "x | g"),
    estimate = rowMeans(estimates), between = apply(estimates, 1, var), m = m
  ),
  "clusters_jomo.csv",
  row.names = FALSE
)
