// h also takes gamma times z1.
function z2_given {
  /** The barrier's own frailty, given how far h and s lie from their centres. */
  vector z2_given(vector h_offset, vector z1/*{ takes("z2") }*/) {
    return h_offset - gamma * z1;
  }
}
function integrals_on_grid {
  /**
   * The integrals on a grid, a column per component. The centre of h differs at each s.
   *
   * @param likelihood For each subject, a row per value of h and a column per value of s
   */
  matrix integrals_on_grid(data matrix s, data matrix h, array[] matrix likelihood,
                           matrix s_centre, vector theta1, matrix h_centre, vector theta2/*{ takes("frailties") }*/) {
    int A = cols(s);
    matrix[rows(s), A] given_s;
    matrix[rows(s), cols(s_centre)] integral;
    for (k in 1:cols(s_centre)) {
      matrix[rows(s), A] centre = rep_matrix(column_for(h_centre, k), A)
                                  + gamma * (s - rep_matrix(s_centre[ : , k], A));
      for (i in 1:rows(s)) {
        matrix[A, cols(h)] h_mass = grid_masses(rep_matrix(h[i], A), centre[i]', theta2[k]/*{ passes("density") }*/);
        given_s[i] = ((h_mass .* likelihood[i]') * rep_vector(1, cols(h)))';
      }
      integral[ : , k] = (given_s .* z1_masses(s, s_centre[ : , k], theta1[k]/*{ passes("z1") }*/)) * rep_vector(1, A);
    }
    return integral;
  }
}
correlation arguments {
  real gamma;
}
data {
  real<lower=0> gamma_sd;
}
parameters {
  vector[1] loading;
}
transformed parameters {
  real gamma = loading[1];
}
priors {
  loading ~ normal(0, gamma_sd);
}
move drawn {
  drawn_h[ : , k] += gamma * z1;
}
