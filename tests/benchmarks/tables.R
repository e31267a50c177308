# Writes real tables from R's packages to a folder, and times mice on each:
# Rscript tables.R FOLDER [TABLE]. With a table's name it prints mice's seconds, and else the names.
arguments <- commandArgs(TRUE)
without <- function(table, ...) table[setdiff(names(table), c(...))]
tables <- list(
  nhanes2 = mice::nhanes2,
  mammalsleep = without(mice::mammalsleep, "species"),
  airquality = datasets::airquality,
  lung = survival::lung,
  survey = MASS::survey,
  pbc = without(survival::pbc, "id"),
  boys = mice::boys,
  walking = mice::walking,
  selfreport = without(mice::selfreport, "id", "pop"),
  brandsma = without(mice::brandsma, "sch", "pup"),
  flchain = survival::flchain,
  nafld1 = without(survival::nafld1, "id", "case.id")
)

if (length(arguments) == 1) {
  for (name in names(tables)) {
    table <- tables[[name]]
    write.csv(table, file.path(arguments[1], paste0(name, ".csv")), row.names = FALSE, na = "")
    ordered <- lapply(Filter(is.ordered, table), levels)
    jsonlite::write_json(ordered, file.path(arguments[1], paste0(name, ".json")))
  }
  cat(names(tables), "\n")
} else {
  run <- function(m, maxit) {
    suppressWarnings(mice::mice(tables[[arguments[2]]], m, maxit = maxit, printFlag = FALSE, seed = 1))
  }
  invisible(run(1, 1))
  cat(system.time(run(40, 10))[["elapsed"]], "\n")
}
