"""The report of a run: one page, and its tables and plots as files."""
