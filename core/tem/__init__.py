"""Transient electromagnetic methods."""
