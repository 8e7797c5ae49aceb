# Sourced by each script that `run_r` in ../common.py calls.

given <- commandArgs(trailingOnly = TRUE)
values <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), as.integer(given[2]))
y <- values[, 1]
x <- values[, -1, drop = FALSE]
colnames(x) <- paste0("x", seq_len(ncol(x)) - 1)
arguments <- given[-(1:3)]

# The least wall time of some calls, and the result; slow calls are not repeated.
timed <- function(call, repeats = 3, patience = 2) {
  times <- c()
  while (length(times) < repeats && sum(times) < patience) {
    start <- Sys.time()
    result <- call()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  list(seconds = min(times), result = result)
}

# Hand a data frame back to Python.
report <- function(table) write.csv(table, given[3], row.names = FALSE)
