"""What follows from the draws: summaries, criteria, diagnostics, predictions and effects."""
