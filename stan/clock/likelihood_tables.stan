// With a clock, each term's log-likelihood at the fixed values of s and h moves with its speed.
// So the tables hold only the weights, and each term keeps its coefficients for speed_basis.

array[N] matrix[B, A] grid_likelihood = rep_array(rep_matrix(1, B, A), N);
array[K] matrix[N, M] point_log_term = point_log_weight;

int n_cells = M + A * B;
int n_tables = M > 0 ? K : C;
array[n_tables] matrix[n_cells, G * n_nodes] coefficient;  // a term's columns lie together

{
  array[G + 1] int each_term = linspaced_int_array(G + 1, 1, G + 1);
  matrix[n_nodes, n_nodes] from_nodes = inverse(speed_basis(speed_nodes, n_nodes));
  for (t in 1:n_tables) {
    matrix[N, n_cells] s = M > 0 ? point_s[t] : cells_of_s(grid_s, B);
    matrix[N, n_cells] h = M > 0 ? point_h[t] : cells_of_h(grid_h, A);
    matrix[n_nodes, G * n_cells] at_nodes;
    for (j in 1:n_nodes) {
      vector[G] shift = (column_for(speed_anchor, t) + speed_nodes[j]) / 2;
      at_nodes[j] = to_row_vector(
        log_lik_table(s[gap_subject] + rep_matrix(shift, n_cells), h[gap_subject], x0, nu,
                      tolerance, gap_lower, gap_upper, gap_blur, gap_count, each_term[1:G],
                      each_term, scalar_series));
      if (n_pooled > 0) {
        at_nodes[j] += to_row_vector(pooled_log_lik[t, j]);
      }
      if (n_followers > 0) {
        int c = C == 1 ? 1 : t;
        at_nodes[j] += to_row_vector(
          log_lik_table(s[gap_subject], h[gap_subject], x0, nu, tolerance, follower_gap[c, j, 1],
                        follower_gap[c, j, 2], follower_gap[c, j, 3], follower_count,
                        follower_leader, first_follower, scalar_series));
      }
    }
    coefficient[t] = to_matrix(from_nodes * at_nodes, n_nodes * G, n_cells)';
  }
}
