"""A recipe from start to finish: plan the stages, run them, publish the results."""
