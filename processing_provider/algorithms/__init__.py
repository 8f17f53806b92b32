"""The algorithms, each in a module named after its id."""
