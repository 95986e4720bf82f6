"""Graphs, and the searches that run over them."""
