"""Gravimeter dumps and tables of timed readings."""
