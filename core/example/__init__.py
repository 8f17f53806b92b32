"""An invented valley and its surveys, for the example project."""
