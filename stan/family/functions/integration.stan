// Integrate each subject's likelihood over its frailties, by reweighting fixed values of
// s = log(sigma) and h = log(kappa - x0), and sum it over the components. Row i of every matrix
// belongs to subject i. s_centre has a column per component. h_centre has that too, or one for all.

/** Column k, or the only column if the components share one. */
vector column_for(matrix x, int k) {
  return x[ : , cols(x) == 1 ? 1 : k];
}

// <helpers>
//% if has_z1
//% call replaceable("z1_log_density")
/** The log density of the volatility's frailty. z1 runs through the subjects, once or more. */
vector z1_log_density(vector z1, real theta1/*{ takes("z1") }*/) {
  return frailty_log_density(z1, theta1/*{ passes("density") }*/);
}

//% endcall
//% endif
//% if has_z2
//% call replaceable("z2_given")
/** The barrier's own frailty, given how far h and s lie from their centres. */
vector z2_given(vector h_offset, vector z1/*{ takes("z2") }*/) {
  return h_offset;
}

//% endcall
//% endif
//% if has_z1
//% call replaceable("z1_masses")
/** The probability of the volatility's frailty that each value of s stands for. */
matrix z1_masses(data matrix s, vector s_centre, real theta1/*{ takes("z1") }*/) {
  return grid_masses(s, s_centre, theta1/*{ passes("density") }*/);
}

//% endcall
//% endif
//% if has_z2
//% call replaceable("integrals_on_grid")
/**
 * The integrals on a grid, a column per component.
 *
 * @param likelihood For each subject, a row per value of h and a column per value of s
 */
matrix integrals_on_grid(data matrix s, data matrix h, array[] matrix likelihood,
                         matrix s_centre, vector theta1, matrix h_centre, vector theta2/*{ takes("frailties") }*/) {
  matrix[rows(s), cols(s)] given_s;
  matrix[rows(s), cols(s_centre)] integral;
  for (k in 1:cols(s_centre)) {
    if (k <= cols(h_centre)) {  // a shared barrier is integrated once
      given_s = sum_over_h(grid_masses(h, h_centre[ : , k], theta2[k]/*{ passes("density") }*/), likelihood);
    }
    integral[ : , k] = (given_s .* z1_masses(s, s_centre[ : , k], theta1[k]/*{ passes("z1") }*/))
                       * rep_vector(1, cols(s));
  }
  return integral;
}

//% endcall
/**
 * The same by importance sampling. An edited program runs on a grid, and never calls this.
 *
 * @param log_term Each point's log-likelihood plus its log importance weight
 */
matrix integrals_at_points(data array[] matrix s, data array[] matrix h,
                           array[] matrix log_term, matrix s_centre, vector theta1,
                           matrix h_centre, vector theta2/*{ takes("frailties") }*/) {
  int N = rows(s_centre);
  int K = cols(s_centre);
  int M = cols(s[1]);
  matrix[N, K] integral = rep_matrix(0, N, K);
  for (k in 1:K) {
    vector[N * M] z1 = to_vector(s[k] - rep_matrix(s_centre[ : , k], M));
    vector[N * M] z2 = z2_given(to_vector(h[k] - rep_matrix(column_for(h_centre, k), M)), z1/*{ passes("z2") }*/);
    vector[N * M] log_density = z1_log_density(z1, theta1[k]/*{ passes("z1") }*/)
                                + frailty_log_density(z2, theta2[k]/*{ passes("density") }*/);
    // This fills column k. An indexed assignment would keep stanli from using threads.
    integral += exp(log_term[k] + to_matrix(log_density, N, M)) * rep_vector(1, M)
                * one_hot_row_vector(K, k);
  }
  return integral;
}

//% call replaceable("integrals")
/** On the grid or, if there is none, at the points. */
matrix integrals(matrix s_centre, vector theta1, matrix h_centre, vector theta2,
                 data array[] matrix point_s, data array[] matrix point_h,
                 data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                 data array[] matrix grid_likelihood/*{ takes("integrals") }*/) {
  matrix[rows(s_centre), cols(s_centre)] integral;
  if (cols(grid_s) > 0) {
    integral = integrals_on_grid(grid_s, grid_h, grid_likelihood, s_centre, theta1, h_centre,
                                 theta2/*{ passes("frailties") }*/);
  } else {
    integral = integrals_at_points(point_s, point_h, point_log_term, s_centre, theta1, h_centre,
                                   theta2/*{ passes("frailties") }*/);
  }
  return integral;
}

//% endcall
//% call replaceable("log_integrals")
/** Each subject's log-likelihood in each component. A hopeless one keeps a finite gradient. */
matrix log_integrals(matrix s_centre, vector theta1, matrix h_centre, vector theta2,
                     data array[] matrix point_s, data array[] matrix point_h,
                     data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                     data array[] matrix grid_likelihood/*{ takes("marginal") }*/) {
  return log(1e-300 + integrals(s_centre, theta1, h_centre, theta2, point_s, point_h,
                                point_log_term, grid_s, grid_h, grid_likelihood/*{ passes("integrals") }*/));
}

//% endcall
//% endif
/** log_sum_exp of each row. They are first laid end to end: stanli is slow to take rows. */
vector log_sum_exp_by_row(matrix x) {
  vector[num_elements(x)] flat = to_vector(x');
  vector[rows(x)] total;
  for (i in 1:rows(x)) {
    total[i] = log_sum_exp(segment(flat, (i - 1) * cols(x) + 1, cols(x)));
  }
  return total;
}

/**
 * The total log-likelihood, with each subject's component summed out.
 *
 * @param joint log Pr(events, component), with a row per subject
 */
real log_mixture(matrix joint, data vector subject_weight) {
  vector[num_elements(joint)] flat = to_vector(joint');
  real total = 0;
  for (i in 1:rows(joint)) {
    total += subject_weight[i] * log_sum_exp(segment(flat, (i - 1) * cols(joint) + 1, cols(joint)));
  }
  return total;
}

//% if has_z2
/** The marginal log-likelihood of subjects a to b. reduce_sum shares these out among threads. */
real marginal_log_lik(array[] int subjects, int a, int b, data vector subject_weight,
                      matrix log_weight, matrix s_centre, vector theta1, matrix h_centre,
                      vector theta2, data array[] matrix point_s, data array[] matrix point_h,
                      data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                      data array[] matrix grid_likelihood/*{ takes("marginal") }*/) {
  return log_mixture(log_weight[a:b]
    + log_integrals(s_centre[a:b], theta1, h_centre[a:b], theta2, point_s[ : , a:b],
                    point_h[ : , a:b], point_log_term[ : , a:b], grid_s[a:b], grid_h[a:b],
                    grid_likelihood[a:b]/*{ passes("marginal", "[a:b]") }*/),
    subject_weight[a:b]);
}

/** The log density of each subject's s and h in each component. */
matrix log_densities(vector s, vector h, matrix s_centre, vector theta1, matrix h_centre,
                     vector theta2/*{ takes("frailties") }*/) {
  matrix[rows(s), cols(s_centre)] log_density;
  for (k in 1:cols(s_centre)) {
    vector[rows(s)] z1 = s - s_centre[ : , k];
    vector[rows(s)] z2 = z2_given(h - column_for(h_centre, k), z1/*{ passes("z2") }*/);
    log_density[ : , k] = z1_log_density(z1, theta1[k]/*{ passes("z1") }*/)
                          + frailty_log_density(z2, theta2[k]/*{ passes("density") }*/);
  }
  return log_density;
}

//% call replaceable("latent_log_density")
/** That of all subjects' s and h, with the components summed out. */
real latent_log_density(vector s, vector h, matrix log_weight, matrix s_centre, vector theta1,
                        matrix h_centre, vector theta2/*{ takes("latent density") }*/) {
  return log_mixture(log_weight + log_densities(s, h, s_centre, theta1, h_centre, theta2/*{ passes("frailties") }*/),
                     rep_vector(1, rows(s)));
}

//% endcall
//% call replaceable("latent_log_joint")
/** The same, with the log-likelihood of the gaps given s and h. */
real latent_log_joint(vector s, vector h, matrix log_weight, matrix s_centre, vector theta1,
                      matrix h_centre, vector theta2, data real x0, data real nu,
                      data real tolerance, data vector gap_lower, data vector gap_upper,
                      data vector gap_blur, data vector gap_count, data array[] int gap_subject,
                      data array[] int first_term, data int scalar_series/*{ takes("latent joint") }*/) {
  return latent_log_density(s, h, log_weight, s_centre, theta1, h_centre, theta2/*{ passes("latent density") }*/)
         + dot_product(gap_count, term_log_lik(s[gap_subject], h[gap_subject], x0, nu, tolerance,
                                               gap_lower, gap_upper, gap_blur, scalar_series));
}

//% endcall
//% else
//% call replaceable("term_s")
/** Each term's log volatility in component k, which is its subject's. */
vector term_s(vector s, data array[] int gap_subject, int k/*{ takes("speed") }*/) {
  return s[gap_subject];
}

//% endcall
/** Each subject's log-likelihood in component k, at an s and h that hold parameters. */
vector subject_log_lik(vector s, vector h, int k, data real x0, data real nu, data real tolerance,
                       data vector gap_lower, data vector gap_upper, data vector gap_blur,
                       data vector gap_count, data array[] int gap_subject,
                       data array[] int first_term, data int scalar_series/*{ takes("gaps") }*/) {
  vector[rows(gap_count)] by_term = gap_count
    .* term_log_lik(term_s(s, gap_subject, k/*{ passes("speed") }*/), h[gap_subject], x0, nu, tolerance, gap_lower,
                    gap_upper, gap_blur, scalar_series);
  vector[rows(s)] total;
  for (i in 1:rows(s)) {
    total[i] = sum(segment(by_term, first_term[i], first_term[i + 1] - first_term[i]));
  }
  // <each subject>
  return total;
}
//% endif
