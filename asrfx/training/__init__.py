"""Estimation of acoustic models: posteriors, then statistics, then an update."""
