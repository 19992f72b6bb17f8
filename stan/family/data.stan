// What Python gives the program. Covariates are standardised, and their column 1 is the intercept.
// pystanfht export format 3. Keep this line.

int<lower=1> N;  // subjects
int<lower=1> K;  // components. A count below is K if each has its own value, and 1 if they share it.
real nu;            // the boundary
real<lower=nu> x0;  // where each gap starts
// How many of the trial's subjects each stands for. Chains may run on only a few, and Python then
// corrects their draws. An edited program gets them all, each with the weight 1.
vector<lower=0>[N] subject_weight;

// The gaps between events; see functions/terms.stan.
int<lower=N> G;
vector[G] gap_lower;
vector<lower=0>[G] gap_upper;
vector<lower=0>[G] gap_blur;
vector[G] gap_count;
array[G] int<lower=1, upper=N> gap_subject;
array[N + 1] int<lower=1, upper=G + 1> first_term;
real<lower=0> tolerance;              // of the series
int<lower=0, upper=1> scalar_series;  // the same values, but 1 is faster on CmdStan

// <data>
//% if is_export
#include simulation_data.stan
//% endif
