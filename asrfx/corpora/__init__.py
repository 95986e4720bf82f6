"""Corpora: one module per layout on disk, and synthetic stand-ins."""
