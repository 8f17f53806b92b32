"""Magnetotelluric methods."""
