"""Choose where the Stan program integrates the frailties, and measure how well it did."""
