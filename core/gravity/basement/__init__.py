"""Depth to basement: a basin as columns that hang from the ground, one under each cell."""
