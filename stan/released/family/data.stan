// What Python gives the programs. The formulas are in docs/model.md.

// The components, and how many values each block of parameters takes among them:
// K if each has its own, 1 if they share it, and 0 if the model has no such parameter.
int<lower=1> K;
int<lower=1, upper=K> n_beta_slopes;
int<lower=0, upper=K> n_theta1;
int<lower=1, upper=K> n_alpha;
int<lower=1, upper=n_alpha> n_alpha_slopes;
int<lower=0, upper=n_alpha> n_theta2;
int<lower=0, upper=1> n_gamma;
int<lower=0, upper=1> n_theta3;
int<lower=0, upper=1> sparse;  // more components than are needed, in no order
int<lower=0> df;               // of Student-t frailties; 0 for normal ones

real nu;
real<lower=nu> x0;
real<lower=0> tolerance;

// The priors. Those of variances are described in functions/priors.stan.
vector[2] alpha_intercept_prior;  // a normal's mean and SD
vector[2] beta_intercept_prior;
real<lower=0> alpha_sd;           // of slopes
real<lower=0> beta_sd;
real<lower=0> gamma_sd;
real<lower=0> delta_sd;
real<lower=0> component_sd;
real<lower=0> rho_concentration;
vector<lower=0>[3] theta1_prior;
vector<lower=0>[3] theta2_prior;
vector<lower=0>[3] theta3_prior;

// Subjects, and their standardised covariates. Column 1 is the intercept.
int<lower=1> N;
int<lower=1> P;
int<lower=1> Q;
int<lower=1> R;
matrix[N, P] X;  // of the volatility
matrix[N, Q] W;  // of the barrier
matrix[N, R] Z;  // of the weights

// The terms of the gaps' likelihood, as described in functions/gaps.stan.
int<lower=N> G;
vector[G] gap_lower;
vector<lower=0>[G] gap_upper;
vector<lower=0, upper=5>[G] gap_kind;
vector<lower=0, upper=1>[G] gap_exact;  // users' older copies of the programs read this instead
vector[G] gap_count;
array[G] int<lower=1, upper=N> gap_subject;
array[N + 1] int<lower=1, upper=G + 1> first_gap;

// Where the frailties are integrated: M importance points, or else an A by B grid.
int<lower=0> M;
array[K] matrix[N, M] point_s;
array[K] matrix[N, M] point_k;
array[K] matrix[N, M] point_log_weight;
int<lower=0> A;
int<lower=0> B;
matrix[N, A] grid_s;
matrix[N, B] grid_k;
vector[N] log_lik_peak;  // roughly each subject's largest; taken out so that exp() is safe
int<lower=1> J;          // values of a random start; 1 if it is fixed

// The method. With latent = 1, the frailties are parameters, and only log_lik is integrated.
int<lower=0, upper=1> latent;
// These three change its speed, not its posterior.
int<lower=0, upper=1> scalar_series;             // 1 suits CmdStan, 0 the embedded engine
vector<lower=0, upper=1>[latent * N] k_pooling;  // 0 samples k itself, 1 its standardised frailty
vector[latent * N] s_slope;                      // how s follows k at equal likelihood

// Only while Python searches for the mode: its own rough table, which saves running the series.
int<lower=0, upper=N> n_rough;
array[n_rough] matrix[B, A] rough_log_lik;
