// The points again, laid out for log_mixture_at_points. An edited program never uses these.

array[2, K] vector[N] point_centre;
array[2, K, M] vector[N] point_shift;
array[K, M] matrix[N, 3] point_squares;

if (M > 0) {
  for (c in 1:K) {
    point_centre[1, c] = point_s[c] * rep_vector(inv(M), M);
    point_centre[2, c] = point_k[c] * rep_vector(inv(M), M);
    for (m in 1:M) {
      vector[N] along_s = col(point_s[c], m) - point_centre[1, c];
      vector[N] along_k = col(point_k[c], m) - point_centre[2, c];
      point_shift[1, c, m] = along_s;
      point_shift[2, c, m] = along_k;
      point_squares[c, m] = append_col(col(point_log_term[c], m),
                                       square(append_col(along_s, along_k)));
    }
  }
}
