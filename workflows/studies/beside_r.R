library(survival)

# A lognormal regression, under the names that simem gives its parameters.
fit <- function(data) {
  found <- survreg(Surv(time, event) ~ x, data, dist = "lognormal")
  errors <- sqrt(diag(vcov(found)))
  list(
    coef = c(Intercept = coef(found)[[1]], x = coef(found)[[2]]),
    coef.se = c(Intercept = errors[[1]], x = errors[[2]]),
    sigma = found$scale,
    sigma.se = found$scale * errors[[3]],
    loglik = found$loglik[2]
  )
}
