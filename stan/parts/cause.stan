// The log hazard of CAUSE is CAUSE_X[i] * CAUSE + CAUSE_period[its period] + link * u, and
// more by after for a while after each event. link and after may differ by arm.
cause arguments {
  matrix[N] CAUSE_terms;
}
data {
  int<lower=1> CAUSE_P;
  int<lower=1> CAUSE_R;
  int<lower=1> CAUSE_T;  // periods
  matrix[N, CAUSE_P] CAUSE_X;
  matrix[N, CAUSE_R] CAUSE_arms;
  matrix[N, CAUSE_T] CAUSE_calm;    // the years in each period with no recent event,
  matrix[N, CAUSE_T] CAUSE_raised;  // and with one
  matrix[N, CAUSE_T] CAUSE_left;    // 1 in the period in which the subject left so
  vector[N] CAUSE_left_raised;      // 1 if that was soon after an event
  vector[2] CAUSE_intercept_prior;
}
parameters {
  vector[1] CAUSE_intercept;
  vector[CAUSE_P - 1] CAUSE_slopes;
  vector[CAUSE_T - 1] CAUSE_period_slopes;
  vector[1] CAUSE_link_intercept;
  vector[CAUSE_R - 1] CAUSE_link_slopes;
  vector[1] CAUSE_after_intercept;
  vector[CAUSE_R - 1] CAUSE_after_slopes;
}
transformed parameters {
  vector[CAUSE_P] CAUSE = append_row(CAUSE_intercept, CAUSE_slopes);
  vector[CAUSE_T] CAUSE_period = append_row(0, CAUSE_period_slopes);
  vector[CAUSE_R] CAUSE_link = append_row(CAUSE_link_intercept, CAUSE_link_slopes);
  vector[CAUSE_R] CAUSE_after = append_row(CAUSE_after_intercept, CAUSE_after_slopes);
}
subjects {
  matrix[N, 3] CAUSE_terms;
  {
    vector[N] level = CAUSE_X * CAUSE;
    vector[N] after = CAUSE_arms * CAUSE_after;
    vector[N] has_left = CAUSE_left * rep_vector(1, CAUSE_T);
    vector[N] cumulative = exp(level) .* (CAUSE_calm * exp(CAUSE_period)
                                          + exp(after) .* (CAUSE_raised * exp(CAUSE_period)));
    CAUSE_terms = append_col(append_col(has_left, CAUSE_arms * CAUSE_link), cumulative);
    // The log hazard at the moment of leaving, but for its link, is the same at any frailties.
    log_weight += rep_matrix(has_left .* level + CAUSE_left * CAUSE_period
                             + CAUSE_left_raised .* after, K);
  }
}
each cause {
  total += cause_log_lik(u, CAUSE_terms);
}
priors {
  CAUSE_intercept ~ normal(CAUSE_intercept_prior[1], CAUSE_intercept_prior[2]);
  CAUSE_period_slopes ~ normal(0, period_sd);
  append_row(CAUSE_slopes, append_row(CAUSE_link, CAUSE_after)) ~ normal(0, leaving_sd);
}
