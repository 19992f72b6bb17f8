// The frailties are Student-t with df degrees of freedom, and a theta is their squared scale.
function frailty_log_density {
  /** The log density, at each z, of a frailty with scale sqrt(theta). It must integrate to 1. */
  vector frailty_log_density(vector z, real theta/*{ takes("density") }*/) {
    return log1p(square(z) / (df * theta)) * (-0.5 * (df + 1))
           - (0.5 * log(df * theta) + lbeta(0.5, 0.5 * df));
  }
}
density arguments {
  data int df;
}
data {
  int<lower=1> df;
}
