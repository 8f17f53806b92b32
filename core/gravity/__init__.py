"""Gravity methods."""
