# The model with the best AIC by BranchGLM's branch and bound.

source("common.R")
suppressMessages(library(BranchGLM))

family <- arguments[1]
link <- c(binomial = "logit", poisson = "log")[[family]]
data <- data.frame(y = y, x)
run <- timed(function() {
  VariableSelection(y ~ ., data = data, family = family, link = link, metric = "AIC",
                    showprogress = FALSE, parallel = TRUE, nthreads = parallel::detectCores())
})
kept <- coef(run$result)[-1, 1] != 0
aic <- AIC(glm(y ~ x[, kept], family = family))
report(data.frame(size = sum(kept), aic = aic, seconds = run$seconds))
