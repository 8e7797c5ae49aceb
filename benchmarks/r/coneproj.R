# The convex fit of y on x by coneB. Its edges are made beforehand, and are not timed.

source("common.R")
suppressMessages(library(coneproj))

t <- x[, 1]
vmat <- cbind(1, t)
delta <- qr.resid(qr(vmat), pmax(outer(t, t[2:(length(t) - 1)], "-"), 0))
delta <- sweep(delta, 2, sqrt(colSums(delta^2)), "/")
run <- timed(function() coneB(y, delta, vmat))
report(data.frame(fitted = drop(run$result$yhat), seconds = run$seconds))
