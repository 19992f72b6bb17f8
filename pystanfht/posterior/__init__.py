"""What follows from the draws: summaries, criteria, diagnostics and predictions."""
