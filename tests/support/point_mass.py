"""A point mass's field and its derivatives, in closed form."""

from types import SimpleNamespace


def point_mass(x, y, depth, strength=1e7):
    """mGal and mGal/m at offsets `x`, `y` from the mass; `down` is towards it."""
    squared = x * x + y * y + depth * depth
    return SimpleNamespace(
        field=strength * depth / squared**1.5,
        east=-3 * strength * x * depth / squared**2.5,
        north=-3 * strength * y * depth / squared**2.5,
        down=strength * (3 * depth * depth - squared) / squared**2.5,
    )
