"""Algorithms that work on the section of any method."""
