# Writes nlme.json from completed.csv. From the repository's root:
#   Rscript tests/analysis/reference/nlme.R
here <- "tests/analysis/reference/"
data <- subset(read.csv(paste0(here, "completed.csv")), imputation == 0)
data$arm <- c("p", "q", "r")[data$set %% 3 + 1]
rights <- c("x + z + g", "set_w", "x * set_w + arm", "g * arm + z")
df <- lapply(setNames(nm = rights), function(right)
  as.list(nlme::lme(reformulate(right, "y"), data, ~ 1 | set)$fixDF$X))
jsonlite::write_json(list(nlme = format(packageVersion("nlme")), df = df),
  paste0(here, "nlme.json"), auto_unbox = TRUE, pretty = TRUE)
