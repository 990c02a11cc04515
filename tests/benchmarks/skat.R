# Rscript skat.R FILE ROWS COLUMNS SAMPLES: SKAT-O's p-value for each sample, whose first column is the response.
suppressMessages(library(SKAT))
arguments <- commandArgs(trailingOnly = TRUE)
shape <- as.integer(arguments[2:4])
data <- array(readBin(arguments[1], "double", prod(shape)), shape)
for (sample in seq_len(shape[3])) {
  y <- data[, 1, sample]
  null <- SKAT_Null_Model(y ~ 1, out_type = "C")
  cat(SKAT(data[, -1, sample], null, kernel = "linear", method = "SKATO")$p.value, "\n")
}
