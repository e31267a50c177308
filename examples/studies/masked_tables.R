# Writes complete real tables from R's packages to a folder: Rscript masked_tables.R FOLDER
# The packages' help pages credit the studies.
tables <- list(
  boys = mice::boys[c("age", "hgt", "wgt", "hc")],
  Boston = MASS::Boston[c("medv", "crim", "rm", "lstat", "dis", "chas")],
  birthwt = MASS::birthwt[c("low", "age", "lwt", "smoke", "ptl")],
  Pima = rbind(MASS::Pima.tr, MASS::Pima.te)[c("type", "glu", "bmi", "ped", "npreg", "age")],
  quakes = datasets::quakes[c("stations", "mag", "depth")],
  pbc = survival::pbc[c("time", "status", "age", "bili", "albumin", "protime")],
  gbsg = survival::gbsg[c("status", "age", "size", "nodes", "pgr", "hormon")],
  infert = datasets::infert[c("stratum", "case", "age", "spontaneous", "induced")],
  rotterdam = survival::rotterdam[c("death", "age", "nodes", "pgr", "er", "chemo")],
  flchain = survival::flchain[c("death", "age", "kappa", "lambda", "creatinine")]
)
for (name in names(tables)) {
  path <- file.path(commandArgs(TRUE)[1], paste0(name, ".csv"))
  write.csv(na.omit(tables[[name]]), path, row.names = FALSE)
}
