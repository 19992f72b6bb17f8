// Simulate a trial: new frailties for each subject, and then gaps from gap_rng in each of its spells.
// Python does this under each arm for the model's ratio, and in the real spells for the checks.
if (n_spells > 0) {
  matrix[N, K] drawn_s;
  matrix[N, K] drawn_h;
  for (k in 1:K) {
//% if is_plain
    drawn_s[ : , k] = s_centre[ : , k] + frailties_rng(N, theta1[k]);
    drawn_h[ : , k] = h_centre + frailties_rng(N, theta2);
//% else
    vector[N] z1 = rep_vector(0, N);
    vector[N] z2 = rep_vector(0, N);
    // <draw frailties>
    drawn_s[ : , k] = s_centre[ : , k] + z1;
    drawn_h[ : , k] = column_for(h_centre, k) + z2;
    // <move drawn>
//% endif
  }
  array[N] int drawn_component;
  for (i in 1:N) {
    drawn_component[i] = categorical_rng(/*{ "rho" if is_plain else "softmax(log_weight[i]')" }*/);
  }

  int n_drawn = 0;
  simulated_day = rep_vector(0, event_room);
  int j = 0;
  while (j < n_spells) {  // stanli would unroll a for loop, and then fail to compile it
    j += 1;
    int i = spell_subject[j];
    int k = drawn_component[i];
    real sigma = exp(fmin(fmax(drawn_s[i, k], -60), 60));
    real kappa = x0 + exp(fmin(drawn_h[i, k], 60));
    simulated_levels[j] = [drawn_s[i, k], drawn_h[i, k]];
    simulated_count[j] = 0;
    // <each spell>

    // The time since the spell began, on the path's clock. A stationary path began so long before
    // the spell that it has forgotten when.
    real path_time = -2 * is_stationary * square((kappa - nu) / sigma);
    real day = -spell_lag[j];  // of the last event, as it happened
    real recorded_day = 0;
    int n_before = 0;
    while (recorded_day <= spell_days[j] && simulated_count[j] < most_events) {
      path_time += gap_rng(x0, nu, kappa, sigma);
      if (path_time < 0) {
        n_before += 1;
        if (n_before == 10000) {  // with so high a barrier, the wait for an event is all but endless
          recorded_day = positive_infinity();
        }
      } else {
        real next_day = path_time;
        // <each event>
        recorded_day += gap_unit > 0 ? gap_unit * round((next_day - day) / gap_unit) : next_day - day;
        day = next_day;
        if (recorded_day <= spell_days[j]) {
          simulated_count[j] += 1;
          n_drawn += 1;
          if (n_drawn <= event_room) {
            simulated_day[n_drawn] = recorded_day;
          }
        }
      }
    }
  }
}
