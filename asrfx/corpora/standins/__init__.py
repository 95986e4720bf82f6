"""Synthetic speech from eSpeak NG, in the layouts of licensed corpora."""
