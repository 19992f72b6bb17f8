// What Python gives the program.
// pystanfht export format 3. Keep this line.

// The subjects and their standardised covariates. Column 1 is the intercept.
int<lower=1> N;
int<lower=1> P;
int<lower=1> Q;
matrix[N, P] X;  // of the volatility
matrix[N, Q] W;  // of the barrier; in the paper this is X too
// How many of the trial's subjects each stands for. Chains may run on only a few, and Python then
// corrects their draws. An edited program gets them all, each with the weight 1.
vector<lower=0>[N] subject_weight;

// The model. Each count is K if every component has its own, and 1 if they share it.
int<lower=1> K;
int<lower=1, upper=K> n_beta_slopes;
int<lower=1, upper=K> n_theta1;
real nu;            // the boundary
real<lower=nu> x0;  // where each gap starts

// The priors.
vector[2] alpha_intercept_prior;  // a normal's mean and SD
vector[2] beta_intercept_prior;
real<lower=0> alpha_sd;           // of the slopes
real<lower=0> beta_sd;
vector<lower=0>[3] theta1_prior;  // see functions/parameters.stan
vector<lower=0>[3] theta2_prior;
real<lower=0> rho_concentration;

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

// Where each subject's frailties are integrated: on an A by B grid,
int<lower=0> A;
int<lower=0> B;
matrix[N, A] grid_s;
matrix[N, B] grid_h;
vector[N] log_lik_peak;  // roughly the subject's largest; taken out so that exp() is safe

// or, in a large trial with an unedited program, at M points.
int<lower=0> M;
array[K] matrix[N, M] point_s;
array[K] matrix[N, M] point_h;
array[K] matrix[N, M] point_log_weight;

// Never for the chains: Python's own table, in place of the series.
int<lower=0, upper=N> n_rough;
array[n_rough] matrix[B, A] rough_log_lik;

//% if is_export
#include simulation_data.stan
//% endif
