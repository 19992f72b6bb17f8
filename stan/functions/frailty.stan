// The distribution of a frailty. To try another, edit frailty_log_density alone.

//% call replaceable("frailty_log_density")
/** The log density, at each z, of a frailty with variance theta. It must integrate to 1. */
vector frailty_log_density(vector z, real theta/*{ takes("density") }*/) {
  return square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta);
}

//% endcall
#include functions/tails.stan

/** Pr(frailty <= z), for the two ends of a grid. It follows any edit of the density. */
vector frailty_probability(vector z, real theta/*{ takes("density") }*/) {
  return is_normal_density(frailty_log_density(normal_probes(), 2/*{ passes("density") }*/))
         ? Phi(z / sqrt(theta))
         : probability_below(z, theta, frailty_log_density(tail_points(z, theta), theta/*{ passes("density") }*/));
}

//% if is_export
/** n frailties, drawn from fine steps of that density. They follow any edit of it too. */
vector frailties_rng(int n, real theta/*{ takes("density") }*/) {
  vector[241] place = linspaced_vector(241, -6, 6);
  vector[241] z = sqrt(theta) * sinh(place);
  vector[241] chance = softmax(frailty_log_density(z, theta/*{ passes("density") }*/) + log(cosh(place)));
  vector[n] drawn;
  for (i in 1:n) {
    int chosen = categorical_rng(chance);  // stanli is slow on a draw inside an index
    drawn[i] = z[chosen];
  }
  return drawn;
}
//% endif
