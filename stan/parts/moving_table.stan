helpers {
  //% if has_z2
  /** A grid's value of s in each of its cells, with h running fastest. */
  matrix cells_of_s(matrix s, int B) {
    matrix[rows(s), cols(s) * B] cells;
    for (a in 1:cols(s)) {
      cells[ : , ((a - 1) * B + 1):(a * B)] = rep_matrix(s[ : , a], B);
    }
    return cells;
  }

  /** And its value of h. */
  matrix cells_of_h(matrix h, int A) {
    return to_matrix(rep_matrix(to_vector(h), A), rows(h), cols(h) * A);
  }

  /** What the parameters add to each subject's log-likelihood at each s and h, in component k. */
  matrix table_change(matrix s, matrix h, int k/*{ takes("table") }*/) {
    matrix[rows(s), cols(s)] total = rep_matrix(0, rows(s), cols(s));
    // <table change>
    return total;
  }

  /** Each subject's table on the grid, with that change. */
  array[] matrix changed_grid(data matrix s, data matrix h, data array[] matrix likelihood, int k/*{ takes("table") }*/) {
    int A = cols(s);
    int B = cols(h);
    vector[rows(s) * A * B] flat
      = to_vector(exp(table_change(cells_of_s(s, B), cells_of_h(h, A), k/*{ passes("table") }*/))');
    array[rows(s)] matrix[B, A] changed;
    for (i in 1:rows(s)) {
      changed[i] = likelihood[i] .* to_matrix(segment(flat, (i - 1) * A * B + 1, A * B), B, A);
    }
    return changed;
  }
  //% endif
}
function integrals {
  /** On the grid or, if there is none, at the points. */
  matrix integrals(matrix s_centre, vector theta1, matrix h_centre, vector theta2,
                   data array[] matrix point_s, data array[] matrix point_h,
                   data array[] matrix point_log_term, data matrix grid_s, data matrix grid_h,
                   data array[] matrix grid_likelihood/*{ takes("integrals") }*/) {
    int K = cols(s_centre);
    matrix[rows(s_centre), K] integral;
    if (cols(grid_s) > 0) {
      for (k in 1:n_grids) {  // one for each component, or one for all
        int last = n_grids == 1 ? K : k;
        int first_h = cols(h_centre) == 1 ? 1 : k;
        int last_h = cols(h_centre) == 1 ? 1 : last;
        integral[ : , k:last] = integrals_on_grid(
          grid_s, grid_h, changed_grid(grid_s, grid_h, grid_likelihood, k/*{ passes("table") }*/), s_centre[ : , k:last],
          theta1[k:last], h_centre[ : , first_h:last_h], theta2[k:last]/*{ passes("frailties") }*/);
      }
    } else {
      array[K] matrix[rows(s_centre), cols(point_s[1])] log_term;
      for (k in 1:K) {
        log_term[k] = point_log_term[k] + table_change(point_s[k], point_h[k], k/*{ passes("table") }*/);
      }
      integral = integrals_at_points(point_s, point_h, log_term, s_centre, theta1, h_centre,
                                     theta2/*{ passes("frailties") }*/);
    }
    return integral;
  }
}
grids arguments {
  data int n_grids;
}
data {
  int<lower=1, upper=K> n_grids;
}
