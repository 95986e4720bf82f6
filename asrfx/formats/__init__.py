"""File formats: the one place where bytes become text, samples or models."""
