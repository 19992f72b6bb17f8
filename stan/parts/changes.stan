// X[i] holds the covariates at entry. Where they change, log(sigma) moves by their step times beta.
data {
  int<lower=1> n_steps;
  matrix[n_steps, P] X_step;  // the covariates in a slice, less those at entry
  array[n_slices] int<lower=1, upper=n_steps> slice_step;
}
transformed data {
  array[G] int step_at_stop;
  for (g in 1:G) {
    step_at_stop[g] = slice_step[first_slice[g + 1] - 1];
  }
}
each clock {
  vector[n_steps] step_log_speed = 2 * (X_step * beta[ : , c]);
  elapsed = elapsed .* exp(step_log_speed)[slice_step];
  log_speed_at_stop += step_log_speed[step_at_stop];
}
