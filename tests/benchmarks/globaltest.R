# Times R's globaltest on the files that peer.py wrote, and prints the seconds and the first p-value.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(globaltest))
read <- function(name, count) readBin(file.path(arguments[1], name), "double", count)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
y <- read("y", n)
x <- matrix(read("x", n * p), n, p, dimnames = list(NULL, paste0("g", seq_len(p))))
call <- list(quote(y), quote(x), permutations = as.integer(arguments[4]))
members <- file.path(arguments[1], "sets")
if (file.exists(members)) call$subsets <- strsplit(readLines(members), " ")
seconds <- Inf
for (run in 1:3) {
  seconds <- min(seconds, system.time(result <- do.call(gt, call))[["elapsed"]])
  if (seconds > 2) break
}
cat(seconds, format(p.value(result)[1], digits = 12), "\n")
