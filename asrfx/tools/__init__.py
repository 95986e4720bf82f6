"""What is done with a model or a corpus outside a recipe, and the Python interface to it."""
