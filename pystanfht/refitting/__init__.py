"""Several fits of one trial: to compare models, and to try the assumptions."""
