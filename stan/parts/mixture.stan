// A subject is in component k with probability rho[k].
data {
  real<lower=0> rho_concentration;
}
parameters {
  vector[K - 1] log_odds;  // against component 1
}
transformed parameters {
  vector[K] log_rho = log_softmax(append_row(0, log_odds));
}
subjects {
  log_weight += rep_matrix(log_rho', N);
}
priors {
  target += rho_concentration * sum(log_rho);  // Dirichlet, with the Jacobian of softmax
}
