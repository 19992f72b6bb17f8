// A random starting point: Normal(x0, theta3), truncated 2% of the way from nu to x0.
// The barrier is exp(k) above it.
//
// Stretching the distances to the boundary and the barrier, and sigma, by one factor leaves the
// hitting time alone. So to start exp(shift) times as far above nu is to start at x0 with
// s and k both lower by shift, and the series need no starting point but x0.

/**
 * A rule for integrating over the start: J evenly spaced shifts, and beside them their weights.
 *
 * @param variance Holds theta3, or is empty if the start is fixed
 * @param drop x0 - nu
 */
matrix start_rule(int J, vector variance, data real drop) {
  matrix[J, 2] rule = append_col(rep_vector(0, J), rep_vector(1, J));
  if (rows(variance) > 0) {
    real spread = sqrt(variance[1]) / drop;
    real lowest = log(fmax(1 - 4.5 * spread, 0.02));
    vector[J] shift = lowest + (log1p(4.5 * spread) - lowest) * linspaced_vector(J, 0, 1);
    rule = append_col(shift, softmax(shift - square(expm1(shift) / spread) / 2));
  }
  return rule;
}
