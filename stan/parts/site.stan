// The subject's site adds to the centre of s. The sites' effects are normal, with SD site_sd.
data {
  int<lower=2> S;
  array[N] int<lower=1, upper=S> site;
  vector<lower=0>[1] site_sd_prior;  // a half-normal's scale
}
parameters {
  vector<lower=0>[1] site_scale;
  vector[1] new_site_raw;  // for predictions at a site that the trial lacks
  vector[S] site_raw;      // in units of site_sd, which suits sites with few subjects
}
transformed parameters {
  real site_sd = site_scale[1];
  vector[1 + S] site_effect = site_sd * append_row(new_site_raw, site_raw);
}
subjects {
  s_centre += rep_matrix(site_sd * site_raw[site], K);
}
priors {
  site_scale ~ normal(0, site_sd_prior[1]);
  new_site_raw ~ std_normal();
  site_raw ~ std_normal();
}
