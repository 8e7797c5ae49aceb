# The best model of each size by holiglm with ECOS.

source("common.R")
suppressMessages(library(holiglm))

data <- data.frame(y = y, x)
family <- get(arguments[1])()
run <- timed(function() {
  suppressWarnings(hglm_seq(formula = y ~ ., family = family, data = data, solver = "ecos"))
}, repeats = 1)
report(data.frame(
  size = sapply(run$result, function(fit) sum(coef(fit)[-1] != 0)),
  deviance = sapply(run$result, deviance),
  seconds = run$seconds
))
