# Impute tables by mice with every default, for mice.py. Each line of input names a table, the file
# to write, a seed, and the columns that are factors, with tabs between them.
suppressMessages(library(mice))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  data <- read.csv(words[1], check.names = FALSE)
  for (name in words[-(1:3)]) data[[name]] <- factor(data[[name]])
  imputed <- suppressWarnings(mice(data, seed = as.integer(words[3]), printFlag = FALSE))
  write.csv(complete(imputed, "long"), words[2], row.names = FALSE)
  cat("done\n")
}
