// Subject i's z1 has the SD sqrt(theta1) * exp(V[i] * spread).
function z1_log_density {
  /** The log density of the volatility's frailty. z1 runs through the subjects, once or more. */
  vector z1_log_density(vector z1, real theta1/*{ takes("z1") }*/) {
    vector[rows(z1)] log_scale
      = to_vector(rep_matrix(z1_log_scale, rows(z1) %/% rows(z1_log_scale)));
    return frailty_log_density(z1 .* exp(-log_scale), theta1/*{ passes("density") }*/) - log_scale;
  }
}
function z1_masses {
  /** The probability of the volatility's frailty that each value of s stands for. */
  matrix z1_masses(data matrix s, vector s_centre, real theta1/*{ takes("z1") }*/) {
    vector[rows(s)] shrink = exp(-z1_log_scale);
    return cell_masses((s[ : , 1] - s_centre) .* shrink, (s[ : , 2] - s[ : , 1]) .* shrink, cols(s),
                       theta1/*{ passes("density") }*/);
  }
}
spread arguments {
  vector[N] z1_log_scale;
}
data {
  int<lower=2> n_spread_terms;
  matrix[N, n_spread_terms] V;  // the spread's covariates
  real<lower=0> spread_sd;
}
parameters {
  vector[n_spread_terms - 1] spread_slopes;
}
transformed parameters {
  vector[n_spread_terms] spread = append_row(0, spread_slopes);  // theta1 holds the intercept
}
subjects {
  vector[N] z1_log_scale = V * spread;
}
priors {
  spread_slopes ~ normal(0, spread_sd);
}
draw frailties {
  z1 = z1 .* exp(z1_log_scale);
}
