// Parameters that the components of a mixture may share.

/** A value for each component, from K of them, or one that they share, or none (giving 0). */
vector for_each_component(vector values, int K) {
  if (rows(values) == K) {
    return values;
  }
  return rep_vector(sum(values), K);
}

/** Coefficients with a column per component, from intercepts and slopes that may be shared. */
matrix by_component(vector intercepts, vector slopes, int terms, int K) {
  row_vector[K] first = for_each_component(intercepts, K)';
  if (terms == 1) {
    return to_matrix(first);
  }
  if (rows(slopes) == terms - 1) {
    return append_row(first, rep_matrix(slopes, K));
  }
  return append_row(first, to_matrix(slopes, terms - 1, K));
}
