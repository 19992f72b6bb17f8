// The finite mixture. Needs frailty.stan and integration.stan.

#include functions/components.stan

/** Each subject's log weight of each component. delta[1] is the log weights at Z = (1, 0, ...). */
matrix log_weights(data matrix Z, matrix delta) {
  matrix[rows(Z), cols(delta)] log_odds = Z * delta;
  if (cols(Z) == 1) {
    return log_odds;
  }
  return log_odds - rep_matrix(log(exp(log_odds) * rep_vector(1, cols(delta))), cols(delta));
}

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
 * The total log-likelihood, with each subject's membership summed out.
 *
 * @param joint log Pr(events, component), with a row per subject
 */
real log_mixture(matrix joint) {
  vector[num_elements(joint)] flat = to_vector(joint');
  real total = 0;
  for (i in 1:rows(joint)) {
    total += log_sum_exp(segment(flat, (i - 1) * cols(joint) + 1, cols(joint)));
  }
  return total;
}

/** The marginal log-likelihood of subjects a to b. reduce_sum shares these out among threads. */
real marginal_log_lik(array[] int subjects, int a, int b, matrix log_weight,
                      matrix s_location, vector theta1, matrix k_location, vector theta2,
                      vector loading, data int df, matrix starts,
                      data array[] matrix point_s, data array[] matrix point_k,
                      data array[] matrix point_log_term,
                      data matrix grid_s, data matrix grid_k, data array[] matrix grid_likelihood) {
  return log_mixture(log_weight[a:b]
    + log_integrals(s_location[a:b], theta1, k_location[a:b], theta2, loading, df, starts,
                    point_s[ : , a:b], point_k[ : , a:b], point_log_term[ : , a:b],
                    grid_s[a:b], grid_k[a:b], grid_likelihood[a:b]));
}

/** The log density of all subjects' s and k, with components and starts summed out. */
real latent_log_density(vector s, vector k, matrix log_weight, matrix s_location, vector theta1,
                        matrix k_location, vector theta2, vector loading, data int df,
                        matrix starts) {
  int K = cols(s_location);
  matrix[rows(s), K * rows(starts)] joint;
  for (j in 1:rows(starts)) {
    for (c in 1:K) {
      vector[rows(s)] z1 = s + starts[j, 1] - s_location[ : , c];
      vector[rows(s)] z2 = k + starts[j, 1] - column_for(k_location, c) - sum(loading) * z1;
      joint[ : , (j - 1) * K + c] = log_weight[ : , c] + log(starts[j, 2])
        + frailty_log_density(z1, theta1[c], df) + frailty_log_density(z2, theta2[c], df);
    }
  }
  return log_mixture(joint);
}

/** Add up a value for each gap within its subject. */
vector sum_by_subject(vector by_gap, data array[] int first_gap) {
  vector[size(first_gap) - 1] total;
  for (i in 1:(size(first_gap) - 1)) {
    total[i] = sum(segment(by_gap, first_gap[i], first_gap[i + 1] - first_gap[i]));
  }
  return total;
}

/** log_lik_table for an s and k that hold parameters, in a form that stanli can compile. */
matrix subject_log_lik(matrix s, matrix k, data real x0, data real nu, data real tolerance,
                       data vector gap_lower, data vector gap_upper, data vector gap_kind,
                       data vector gap_count, data array[] int gap_subject,
                       data array[] int first_gap) {
  matrix[rows(s), cols(s)] by_subject;
  for (m in 1:cols(s)) {
    by_subject[ : , m] = sum_by_subject(gap_count .* gap_log_lik(col(s, m)[gap_subject],
                                                                 col(k, m)[gap_subject], x0, nu,
                                                                 tolerance, gap_lower, gap_upper,
                                                                 gap_kind, 0), first_gap);
  }
  return by_subject;
}
