"""Error counts, intervals and paired tests."""
