// A frailty's CDF from its density alone, by 16-point Gauss-Legendre quadrature over the tail that
// points away from 0. Up to a theta of 3, and 25 times sqrt(theta) from 0, it errs by about 1e-5 at
// most for a density like the normal, the logistic or a t, and by 1e-4 for the log of a gamma.

/** A rule for integrals from 0 to infinity: its points, and beside them their weights. */
matrix outward_rule() {
  vector[8] node = [0.095012509838, 0.281603550779, 0.458016777657, 0.617876244403,
                    0.755404408355, 0.865631202388, 0.944575023073, 0.989400934992]';
  vector[8] weight = [0.189450610455, 0.182603415045, 0.169156519395, 0.149595988817,
                      0.124628971256, 0.095158511682, 0.062253523939, 0.027152459412]';
  vector[16] t = append_row(-node, node);
  return append_col(2 * (1 + t) ./ (1 - t), 4 * append_row(weight, weight) ./ square(1 - t));
}

/** -1 or 1, for each z's side of 0. */
vector side_of(vector z) {
  return z ./ (abs(z) + 1e-100);
}

/** The rule's unit of z. */
real tail_unit(real theta) {
  return sqrt(fmin(theta, 3));
}

/**
 * The values at which probability_below needs the density. They stay where exp(z) and
 * exp(z / sqrt(theta)) do not overflow, as that would cost a density its gradient.
 */
vector tail_points(vector z, real theta) {
  real unit = tail_unit(theta);
  vector[rows(z)] start = fmin(fmax(z, -300 * unit), fmin(300 * unit, 50));
  return to_vector(rep_matrix(start, 16) + (unit * side_of(z)) * col(outward_rule(), 1)');
}

/** Pr(frailty <= z) at each z, from the log density at tail_points(z, theta). */
vector probability_below(vector z, real theta, vector log_density) {
  vector[rows(z)] beyond = to_matrix(exp(log_density), rows(z), 16) * col(outward_rule(), 2);
  vector[rows(z)] side = side_of(z);
  return (1 + side) / 2 - tail_unit(theta) * side .* beyond;
}

/** Where a density is tried, with a theta of 2, to see if it is normal. Then Phi is faster. */
vector normal_probes() {
  return [-30, 0.5, 30]';
}

int is_normal_density(vector log_density) {
  return sum(abs(log_density + square(normal_probes()) / 4 + log(4 * pi()) / 2)) < 1e-9;
}
