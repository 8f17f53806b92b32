"""Magnetotelluric and TEM algorithms."""
