# Impute stacked data sets by mice with every default, for harder.py.
# Arguments: the stacked data, the file to write, and the columns that are factors.
suppressMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
stacked <- read.csv(arguments[1])
for (name in arguments[-(1:2)]) stacked[[name]] <- factor(stacked[[name]])
completed <- lapply(split(stacked, stacked$replicate), function(data) {
  number <- data$replicate[1]
  imputed <- suppressWarnings(mice(data[names(data) != "replicate"], seed = number, printFlag = FALSE))
  cbind(replicate = number, complete(imputed, "long"))
})
write.csv(do.call(rbind, completed), arguments[2], row.names = FALSE)
