// sigma changes with time, so the path is a plain Brownian motion on a clock whose speed is
// (sigma(t) / exp(s))^2. A gap then has the likelihood of a steady sigma at its mean speed, times
// the speed at its event over that mean.
helpers {
  /** The sums of the runs of x that start at each of `first`, whose last entry ends them. */
  vector run_sums(vector x, data array[] int first) {
    row_vector[rows(x)] once = x';  // stanc would work an argument out again in each turn
    vector[size(first) - 1] total;
    for (i in 1:(size(first) - 1)) {
      total[i] = sum(segment(once, first[i], first[i + 1] - first[i]));
    }
    return total;
  }

  /** A column for each component, from one for each clock. */
  matrix for_components(matrix x, int K) {
    matrix[rows(x), K] result;
    for (k in 1:K) {
      result[ : , k] = column_for(x, k);
    }
    return result;
  }

  //% if has_z2
  /** Functions that follow a term's log-likelihood as its log speed moves by x, a column each. */
  matrix speed_basis(vector x, data int n) {
    matrix[rows(x), n] basis;
    basis[ : , 1] = rep_vector(1, rows(x));
    basis[ : , 2] = x;
    basis[ : , 3] = expm1(x);
    for (j in 4:n) {
      if (j == 4) {
        basis[ : , j] = expm1(-x);
      } else {
        basis[ : , j] = x .* basis[ : , j == 5 ? 2 : j - 1];
      }
    }
    return basis;
  }

  /** Each subject's log-likelihood in each cell of its table, once its terms have so moved. */
  matrix moved_table(vector move, data array[] matrix coefficient, int t,
                     data array[] int first_term, data int n) {
    vector[rows(move) * n] basis = to_vector(speed_basis(move, n)');
    matrix[size(first_term) - 1, rows(coefficient[t])] table;
    for (i in 1:rows(table)) {
      int a = (first_term[i] - 1) * n + 1;
      int b = (first_term[i + 1] - 1) * n;
      table[i] = (coefficient[t, : , a:b] * basis[a:b])';
    }
    return table;
  }
  //% endif
}
function term_s {
  /** Each term's log volatility in component k: its subject's s, at the mean speed over its gap. */
  vector term_s(vector s, data array[] int gap_subject, int k/*{ takes("speed") }*/) {
    return s[gap_subject] + column_for(log_speed, k) / 2;
  }
}
function latent_log_joint {
  /** The log density of all subjects' s and h, with the log-likelihood of the gaps given them. */
  real latent_log_joint(vector s, vector h, matrix log_weight, matrix s_centre, vector theta1,
                        matrix h_centre, vector theta2, data real x0, data real nu,
                        data real tolerance, data vector gap_lower, data vector gap_upper,
                        data vector gap_blur, data vector gap_count, data array[] int gap_subject,
                        data array[] int first_term, data int scalar_series/*{ takes("latent joint") }*/) {
    matrix[rows(s), cols(log_speed)] by_clock;
    for (c in 1:cols(log_speed)) {
      vector[rows(gap_count)] by_term
        = term_log_lik(s[gap_subject] + log_speed[ : , c] / 2, h[gap_subject], x0, nu, tolerance,
                       gap_lower, gap_upper, gap_blur, scalar_series);
      by_clock[ : , c] = run_sums(gap_count .* by_term, first_term);
    }
    return latent_log_density(s, h, log_weight + for_components(by_clock, cols(log_weight)),
                              s_centre, theta1, h_centre, theta2/*{ passes("latent density") }*/);
  }
}
speed arguments {
  matrix log_speed;
}
table arguments {
  matrix[N] gap_table;
}
data {
  int<lower=1, upper=K> C;  // clocks
  // Each term's gap in days since entry, and the number of events at its stop.
  vector<lower=0>[G] term_start;
  vector<lower=0>[G] term_stop;
  vector<lower=0>[G] term_events;
  // The same gaps, sliced wherever a covariate changes. Term g's start at first_slice[g].
  int<lower=G> n_slices;
  array[n_slices] int<lower=1, upper=G> slice_term;
  vector<lower=0>[n_slices] slice_start;
  vector<lower=0>[n_slices] slice_stop;
  array[G + 1] int<lower=1, upper=n_slices + 1> first_slice;
}
table data {
  // The series run at a few log speeds about each term's anchor, and are interpolated from there.
  matrix[G, C] speed_anchor;
  int<lower=3> n_nodes;
  vector[n_nodes] speed_nodes;
  real<lower=0> speed_reach;
  // On points, a term also stands for a pool of its subject's others, whose speeds follow its own.
  // An edited program gets every term, and no pools. Term g's followers start at first_follower[g].
  int<lower=0> n_followers;
  array[n_followers] int<lower=1, upper=G> follower_leader;
  array[G + 1] int<lower=1, upper=n_followers + 1> first_follower;
  vector[n_followers] follower_count;
  // Their lower and upper bounds and their blur, in the clock's time at each of the leader's nodes.
  array[C, n_nodes, 3] vector[n_followers] follower_gap;
  // What else each pool adds there. Outside the chains, this holds the followers' series too.
  int<lower=0, upper=K> n_pooled;
  array[n_pooled, n_nodes] matrix[G, M] pooled_log_lik;
}
subjects {
  matrix[G, C] log_speed;  // of the clock, on average over each term's gap
  {
    matrix[N, C] at_events;
    for (c in 1:C) {
      vector[n_slices] elapsed = slice_stop - slice_start;  // on the clock
      vector[G] log_speed_at_stop = rep_vector(0, G);
      // <each clock>
      if (n_slices == G) {
        log_speed[ : , c] = log(elapsed ./ (term_stop - term_start));
      } else {
        log_speed[ : , c] = log(run_sums(elapsed, first_slice) ./ (term_stop - term_start));
      }
      at_events[ : , c] = run_sums(term_events .* (log_speed_at_stop - log_speed[ : , c]),
                                   first_term);
    }
    log_weight += for_components(at_events, K);
  }
}
tables {
  matrix[N, n_tables * n_cells] gap_table;
  {
    matrix[G, C] move = fmin(fmax(log_speed - speed_anchor, -speed_reach), speed_reach);
    matrix[G, C] excess = log_speed - speed_anchor - move;
    move += tanh(4 * excess) / 4;  // an optimiser would stall at a corner
    for (t in 1:n_tables) {
      gap_table[ : , ((t - 1) * n_cells + 1):(t * n_cells)] = -rep_matrix(log_lik_peak, n_cells)
        + moved_table(column_for(move, t), coefficient, t, first_term, n_nodes);
    }
    for (k in 1:K) {  // the search for the mode must not stray where interpolation fails
      log_weight[ : , k] -= 5 * run_sums(square(column_for(excess, k)), first_term);
    }
  }
}
table change {
  total += gap_table[ : , ((k - 1) * cols(s) + 1):(k * cols(s))];
}
each spell {
  // The terms are now each spell's equal steps of time, and the clock is steady within a step.
  int last_step = j * (G %/% n_spells);
  int this_step = last_step - G %/% n_spells + 1;
  real step_days = term_stop[this_step] - term_start[this_step];
  real step_speed = exp(log_speed[this_step, C == 1 ? 1 : k]);
  real days_before = 0;
  real path_before = 0;
}
each event {
  while (this_step < last_step && path_time > path_before + step_days * step_speed) {
    days_before += step_days;
    path_before += step_days * step_speed;
    this_step += 1;
    step_speed = exp(log_speed[this_step, C == 1 ? 1 : k]);
  }
  next_day = days_before + (path_time - path_before) / step_speed;
}
