// Each subject's centres of s = log(sigma) and h = log(kappa - x0), about which its frailties lie.
// The model block, log_lik and an export's simulation all take them from here.
matrix[N, K] s_centre = X * beta;
vector[N] h_centre = W * alpha;
