"""The recipe language: includes, sweeps, the schema, and messages with file and line."""
