"""Recipes, the stages they describe, the stage store and the report."""
