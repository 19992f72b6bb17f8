// The points again, laid out for log_mixture_at_points. An edited program never uses these.

array[2, K] vector[N] point_centre;
array[2, K, M] vector[N] point_shift;
array[K, M] matrix[N, 3] point_squares;

if (M > 0) {
  for (k in 1:K) {
    point_centre[1, k] = point_s[k] * rep_vector(inv(M), M);
    point_centre[2, k] = point_h[k] * rep_vector(inv(M), M);
    for (m in 1:M) {
      vector[N] along_s = col(point_s[k], m) - point_centre[1, k];
      vector[N] along_h = col(point_h[k], m) - point_centre[2, k];
      point_shift[1, k, m] = along_s;
      point_shift[2, k, m] = along_h;
      point_squares[k, m] = append_col(col(point_log_term[k], m),
                                       square(append_col(along_s, along_h)));
    }
  }
}
