"""Methods by name, ours and the user's. A recipe or a model only ever names one."""
