"""The docked section viewer."""
