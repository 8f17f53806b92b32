"""Files of magnetotelluric transfer functions."""
