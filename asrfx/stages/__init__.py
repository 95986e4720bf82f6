"""The stages of an experiment. Each is a pure function of its fields."""
