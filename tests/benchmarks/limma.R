# Times limma on the files that peer.py wrote, and prints the seconds and the p-values of the columns after the first.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(limma))
read <- function(name) readBin(file.path(arguments[1], name), "double", file.size(file.path(arguments[1], name)) / 8)
weights <- read("weights")
y <- matrix(read("y"), ncol = length(weights))
x <- t(matrix(read("x"), ncol = length(weights)))
if (all(weights == 1)) weights <- NULL
tested <- 1 + seq_len(as.integer(arguments[2]))
seconds <- Inf
for (run in 1:3) {
  seconds <- min(seconds, system.time({
    table <- topTable(eBayes(lmFit(y, x, weights = weights)), tested, number = Inf, sort.by = "none")
  })[["elapsed"]])
}
cat(seconds, format(table$P.Value, digits = 14), "\n")
