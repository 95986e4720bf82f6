"""Discriminant projections."""
