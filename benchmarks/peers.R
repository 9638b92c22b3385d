# Rscript peers.R TASK FILE CALLS: prints the best seconds of one call, and a log-likelihood.
suppressMessages({
  library(mclust)
  library(rrcov)
})
arguments <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(arguments[2], header = FALSE))
group <- table[, 1]
x <- table[, -1]
z <- unmap(group)
calls <- as.integer(arguments[3])

models <- c("EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV")
eight <- function(rows) {
  for (model in models) mstep(data = rows, modelName = model, z = z)
}
validate <- function() {
  for (model in models) {
    rule <- MclustDA(x, group, modelType = "EDDA", modelNames = model, verbose = FALSE)
    cvMclustDA(rule, nfold = 10, verbose = FALSE)
  }
}
root <- diag(sqrt(c(1 / 0.7, 0.7)))
work <- switch(arguments[1],
  study = function() eight(matrix(rnorm(length(x)), nrow(x)) %*% root),
  eight = function() eight(x),
  validate = validate,
  cpc = function() mstep(data = x, modelName = "VVE", z = z),
  sde = function() CovSde(x, nsamp = 1000)
)

set.seed(1)
result <- work()
rounds <- if (calls == 1 && arguments[1] == "eight") 1 else 3 # one call takes seconds
times <- replicate(rounds, system.time(for (i in seq_len(calls)) work())[["elapsed"]])
loglik <- NaN
if (arguments[1] == "cpc") {
  fit <- result$parameters
  loglik <- sum(sapply(seq_len(ncol(z)), function(h) {
    sum(dmvnorm(x[z[, h] == 1, ], fit$mean[, h], fit$variance$sigma[, , h], log = TRUE))
  }))
}
cat(sprintf("%.9f %.6f\n", min(times) / calls, loglik))
