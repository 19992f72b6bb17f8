"""The comparison of arms: the model's own effects, and those anchored on the events seen."""
