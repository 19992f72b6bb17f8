"""What a model is: its formulas, parameters, priors and frailties, and how to simulate it."""
