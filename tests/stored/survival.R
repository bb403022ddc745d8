# Writes survival.json, the answers of R's survival package that the tests hold simem against.
# Run from the project's root: Rscript tests/stored/survival.R
library(survival)

bundled <- function(name) read.csv(file.path("simem/data/bundled", paste0(name, ".csv")))
aml <- bundled("aml")
fans <- bundled("fans")
motorettes <- bundled("motorettes")
melanoma <- bundled("melanoma")
melanoma$time <- ceiling(melanoma$time / 100)  # to tie failures of both kinds with censorings

curve <- function(data) {
  fit <- survfit(Surv(time, event) ~ 1, data)
  median <- quantile(fit, 0.5)
  list(
    time = fit$time, at_risk = fit$n.risk, failures = fit$n.event, censored = fit$n.censor,
    survival = fit$surv, se = fit$surv * fit$std.err, lower = fit$lower, upper = fit$upper,
    cumhaz = fit$cumhaz, cumhaz_se = fit$std.chaz,
    median = unname(c(median$quantile, median$lower, median$upper))
  )
}

states <- factor(melanoma$outcome, c("censored", "melanoma", "other"))
incidence <- survfit(Surv(melanoma$time, states) ~ 1)

regression <- function(formula) {
  fit <- survreg(formula, motorettes, dist = "gaussian", rel.tolerance = 1e-13)
  new <- data.frame(x = 1000 / 403.2)
  tenth <- predict(fit, new, type = "quantile", p = 0.1, se.fit = TRUE)
  se <- sqrt(diag(vcov(fit)))
  list(
    estimate = unname(c(coef(fit), fit$scale)), loglik = fit$loglik[2],
    se = unname(c(head(se, -1), tail(se, 1) * fit$scale)),
    tenth_at_130 = unname(c(tenth$fit, tenth$se.fit))
  )
}

answers <- list(
  version = as.character(packageVersion("survival")),
  fans = curve(fans),
  aml = lapply(split(aml, aml$treatment), curve),
  melanoma = list(
    time = incidence$time, estimate = incidence$pstate[, -1], se = incidence$std.err[, -1],
    lower = incidence$lower[, -1], upper = incidence$upper[, -1]
  ),
  linear = regression(Surv(log10(time), event) ~ x),
  quadratic = regression(Surv(log10(time), event) ~ x + I(x^2))
)
jsonlite::write_json(answers, "tests/stored/survival.json", digits = NA, na = "null", auto_unbox = TRUE)
