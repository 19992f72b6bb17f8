"""The objects that users hold: models, fits, comparisons and refits."""
