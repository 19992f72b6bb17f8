"""Posterior predictive checks: the trial beside its replicates, and what a misfit means."""
