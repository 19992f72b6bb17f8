"""The size of the next trial, from the fit of a pilot."""
