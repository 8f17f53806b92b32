"""Gravity algorithms."""
