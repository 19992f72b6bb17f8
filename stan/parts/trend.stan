// The clock's speed, and so the event rate, goes as (day + lead) to the power Z[i] * trend.
functions {
  /** The log of the clock's speed on each day. To write another clock, change this and the next. */
  vector trend_log_speed(data vector day, vector slope, data real lead, data real pivot) {
    return slope .* log((day + lead) / (pivot + lead));
  }

  /** The clock's reading on each day: the integral of its speed, from any origin. */
  vector trend_clock(data vector day, vector slope, data real lead, data real pivot) {
    return (pivot + lead) * expm1((slope + 1) .* log((day + lead) / (pivot + lead))) ./ (slope + 1);
  }
}
data {
  int<lower=1> n_trend_terms;
  matrix[N, n_trend_terms] Z;  // the trend's covariates
  real<lower=0> lead;          // it keeps the speed at entry finite
  real<lower=0> pivot;         // the day on which the speed is 1
  real<lower=0> trend_sd;
}
parameters {
  vector[1] trend_intercept;
  vector[n_trend_terms - 1] trend_slopes;
}
transformed parameters {
  vector[n_trend_terms] trend = append_row(trend_intercept, trend_slopes);
}
each clock {
  vector[G] slope = (Z * trend)[gap_subject];
  vector[n_slices] slice_slope = slope[slice_term];
  elapsed = trend_clock(slice_stop, slice_slope, lead, pivot)
            - trend_clock(slice_start, slice_slope, lead, pivot);
  log_speed_at_stop += trend_log_speed(term_stop, slope, lead, pivot);
}
priors {
  append_row(trend_intercept, trend_slopes) ~ normal(0, trend_sd);
}
